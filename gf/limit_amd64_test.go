//go:build !purego

package gf

import "example.com/quasicast/internal/kernel"

// limitOf returns the arithmetic of the reference case with no memory traffic,
// and nil for other cases.
func limitOf(c benchCase) func() {
	if c != (benchCase{GF8, 64, 48, 64 << 10}) || kernel.Current() != kernel.GFNI {
		return nil
	}
	return func() { limit(c.out / 4 * c.in / 2 * c.size / strip) }
}
