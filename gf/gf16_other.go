//go:build (!amd64 && !arm64) || purego

package gf

import "example.com/quasicast/internal/kernel"

func (b block) pairs16(_ kernel.Path, out, in [][]byte, at, n int, add bool) {
	b.pairs16Go(out, in, at, n, add)
}

func split(_ kernel.Path, maps *byteMaps, p planes, payloads [][]byte, at, n int) {
	splitGo(maps, p, payloads, at, n)
}

func join(_ kernel.Path, maps *byteMaps, p planes, payloads [][]byte, at, n int, add bool) {
	joinGo(maps, p, payloads, at, n, add)
}

func (c *conversion) run(_ kernel.Path, coeffs []Element, out, in, _ [][]byte, outAt, inAt, _, n int, add bool) {
	c.runGo(coeffs, out, in, outAt, inAt, n, add)
}
