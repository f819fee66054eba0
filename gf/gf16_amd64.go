//go:build !purego

package gf

import (
	"github.com/klauspost/cpuid/v2"

	"example.com/quasicast/internal/kernel"
)

// maps16 has the maps of the plain product.
var maps16 = newConversion(sameBasis, sameBasis).maps

// for16 returns the path whose routines serve GF(2^16) when the given one is in use.
// On the reedsolomon path that is AVX2 where possible: reedsolomon has no routines for
// the changes of basis in tower.go, and its own GF(2^16) needs 74 MiB of tables.
func for16(path kernel.Path) kernel.Path {
	if path == kernel.ReedSolomon && cpuid.CPU.Has(cpuid.AVX2) {
		return kernel.AVX2
	}
	return path
}

// pairs16 is pairs16Go on the best routine for a path without AVX-512.
func (b block) pairs16(path kernel.Path, out, in [][]byte, at, n int, add bool) {
	switch for16(path) {
	case kernel.AVX2GFNI:
		pairs16AVX2GFNI(&maps16().matrices[0], first(b.coeffs), b.stride, out, in, at, n, add)
	case kernel.AVX2:
		pairs16AVX2(&maps16().nibbles[0], first(b.coeffs), b.stride, out, in, at, n, add)
	default:
		b.pairs16Go(out, in, at, n, add)
	}
}

// split is splitGo on the path's best routine.
func split(path kernel.Path, maps *byteMaps, p planes, payloads [][]byte, at, n int) {
	switch for16(path) {
	case kernel.GFNI:
		splitAVX512(&maps.matrices[0], &p.memory[0], p.gap, p.pitch, payloads, at, n)
	case kernel.AVX2GFNI:
		splitAVX2GFNI(&maps.matrices[0], &p.memory[0], p.gap, p.pitch, payloads, at, n)
	case kernel.AVX2:
		splitAVX2(&maps.nibbles[0], &p.memory[0], p.gap, p.pitch, payloads, at, n)
	default:
		splitGo(maps, p, payloads, at, n)
	}
}

// join is joinGo on the path's best routine.
func join(path kernel.Path, maps *byteMaps, p planes, payloads [][]byte, at, n int, add bool) {
	switch for16(path) {
	case kernel.GFNI:
		joinAVX512(&maps.matrices[0], &p.memory[0], p.gap, p.pitch, payloads, at, n, add)
	case kernel.AVX2GFNI:
		joinAVX2GFNI(&maps.matrices[0], &p.memory[0], p.gap, p.pitch, payloads, at, n, add)
	case kernel.AVX2:
		joinAVX2(&maps.nibbles[0], &p.memory[0], p.gap, p.pitch, payloads, at, n, add)
	default:
		joinGo(maps, p, payloads, at, n, add)
	}
}

// run is runGo on the path's best routine, which prefetches n bytes of each of ahead from
// the offset aheadAt. Those need not exist.
func (c *conversion) run(path kernel.Path, coeffs []Element, out, in, ahead [][]byte, outAt, inAt, aheadAt, n int, add bool) {
	switch for16(path) {
	case kernel.GFNI:
		convertAVX512(&c.maps().matrices[0], first(coeffs), out, in, ahead, outAt, inAt, aheadAt, n, add)
	case kernel.AVX2GFNI:
		convertAVX2GFNI(&c.maps().matrices[0], first(coeffs), out, in, ahead, outAt, inAt, aheadAt, n, add)
	case kernel.AVX2:
		convertAVX2(&c.maps().nibbles[0], first(coeffs), out, in, ahead, outAt, inAt, aheadAt, n, add)
	default:
		c.runGo(coeffs, out, in, outAt, inAt, n, add)
	}
}

// run is runPairs on the path's best routine.
func (p *pass) run(path kernel.Path, within *conversion, memory []byte) {
	if p.kind == expansion {
		p.expand(path, memory)
		return
	}
	switch twiddles, to, from := first(p.twiddles[:]), &memory[p.to], &memory[p.from]; path {
	case kernel.GFNI:
		passAVX512(&within.maps().matrices[0], twiddles, to, from, p.stride, p.n, p.loop(), p.add)
	case kernel.AVX2GFNI:
		passAVX2GFNI(&within.maps().matrices[0], twiddles, to, from, p.stride, p.n, p.loop(), p.add)
	case kernel.AVX2:
		passAVX2(&within.maps().nibbles[0], twiddles, to, from, p.stride, p.n, p.loop(), p.add)
	default:
		p.runPairs(path, within, memory)
	}
}

// expand runs a pass of that kind, in 15 chains of sums.
func (p *pass) expand(path kernel.Path, memory []byte) {
	for chain := range 15 {
		first, network := &memory[p.to+(1+chain)*p.stride], 2*chain+p.loop()%2
		if path == kernel.GFNI {
			expandAVX512(first, 15*p.stride, p.n, network)
		} else {
			expandAVX2(first, 15*p.stride, p.n, network)
		}
	}
}

// loop returns the number by which the assembly selects the pass's loop.
func (p *pass) loop() int {
	number := 16*int(p.kind) + 2*p.layers
	if p.ascending {
		number++
	}
	return number
}
