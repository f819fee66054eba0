//go:build !linux && !darwin

package disk

import (
	"errors"
	"runtime"
)

func inheritAttributes(_, _ int, lose func(what string, why error)) {
	lose("any ACL and extended attributes", errors.New("quasicast cannot read them on "+runtime.GOOS))
}
