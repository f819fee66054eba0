//go:build (!linux || portabledisk) && !darwin && !windows

package disk

import "os"

func volumeOf(*os.Root) Volume {
	v := unknownVolume
	v.Foreign = true
	return v
}
