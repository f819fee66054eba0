//go:build purego

package gf

import "example.com/quasicast/internal/kernel"

// reedsolomon keeps its assembly under purego, so this build leaves it out.

type rsTile struct{}

func (*rsTile) multiply(_ kernel.Path, b block, out, in [][]byte, add bool) {
	b.multiplyGo(out, in, 0, len(out[0]), add)
}

func mulAddRS(out []byte, c Element, in []byte) { mulAdd8Go(out, c, in) }
