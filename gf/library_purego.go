//go:build purego

package gf

import "example.com/quasicast/internal/kernel"

// reedsolomon keeps its assembly under purego, so this build leaves it out.

type libraryTile struct{}

func (*libraryTile) multiply(*tile, [][]byte, [][]byte, bool) bool { return false }

func (f Field) mulAddLibrary(_ kernel.Path, out []byte, c Element, in []byte) {
	f.mulAddScalar(out, c, in)
}
