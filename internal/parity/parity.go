// Package parity is the repair code: MDS parity over a window of symbols,
// which are whole packets in the codec and datagrams in multicast.
//
// A window has n ≤ 128 source symbols, numbered from 0, and 128 parity symbols,
// numbered from 128. Parity p is Σ source[j]/(p + j) in GF(2^8). Every square
// part of that Cauchy matrix is invertible, so any n symbols give the sources.
package parity

import (
	"math/bits"
	"slices"

	"example.com/quasicast/gf"
)

const (
	// Window is the most source symbols in a window, and the first parity number.
	Window = 128
	// Symbols is one more than the last parity number.
	Symbols = 2 * Window
)

// A Set holds symbol numbers.
type Set [Symbols / 64]uint64

// Add puts symbol i into the set.
func (s *Set) Add(i int) { s[i/64] |= 1 << (i % 64) }

// Has reports whether symbol i is in the set.
func (s Set) Has(i int) bool { return s[i/64]>>(i%64)&1 != 0 }

// Len returns the number of symbols in the set.
func (s Set) Len() int {
	n := 0
	for _, word := range s {
		n += bits.OnesCount64(word)
	}
	return n
}

// Union returns the symbols that are in s or in t.
func (s Set) Union(t Set) Set {
	for i := range s {
		s[i] |= t[i]
	}
	return s
}

// Within reports whether t has every symbol of s.
func (s Set) Within(t Set) bool { return s.Union(t) == t }

// Lacking returns the source symbols, 0 to Window-1, that are not in s.
func (s Set) Lacking() Set { return Set{^s[0], ^s[1]} }

// Choose returns, in ascending order, symbols of a window of n sources after
// which every receiver holds n, given the set that each holds now. As long as some
// symbol is new to all receivers that still need one, that is only as many symbols
// as the worst receiver lacks. It prefers sources, which cost no arithmetic.
func Choose(n int, held []Set) []int {
	short := slices.Clone(held)
	var chosen []int
	for {
		short = slices.DeleteFunc(short, func(s Set) bool { return s.Len() >= n })
		if len(short) == 0 {
			slices.Sort(chosen)
			return chosen
		}
		best, most := 0, 0
		for i := 0; i < Symbols && most < len(short); i++ {
			if n <= i && i < Window {
				continue
			}
			served := 0
			for _, s := range short {
				if !s.Has(i) {
					served++
				}
			}
			if served > most {
				best, most = i, served
			}
		}
		chosen = append(chosen, best)
		for i := range short {
			short[i].Add(best)
		}
	}
}

// Encode sets out[i] to the parity symbol numbers[i]. Sources count as
// extended with zeros, so outputs should be as long as the longest.
func Encode(out [][]byte, numbers []int, sources [][]byte) {
	all := make([]int, len(sources))
	for j := range all {
		all[j] = j
	}
	cauchy(numbers, all).Apply(out, sources)
}

// Recover fills the buffers sources[lost[i]] from the other sources and the
// first len(lost) parities, whose distinct symbol numbers are in numbers.
func Recover(sources [][]byte, lost, numbers []int, parities [][]byte) {
	if len(lost) == 0 {
		return
	}
	numbers = numbers[:len(lost)]
	in := slices.Clone(parities[:len(lost)])
	out := make([][]byte, len(lost))
	var isLost Set
	for i, j := range lost {
		isLost.Add(j)
		out[i] = sources[j]
	}
	var kept []int
	for j, source := range sources {
		if !isLost.Has(j) {
			kept, in = append(kept, j), append(in, source)
		}
	}
	inverse, err := cauchy(numbers, lost).Inverse()
	if err != nil {
		panic("parity: repeated symbol number")
	}
	Solver(gf.GF8, inverse, cauchy(numbers, kept)).Apply(out, in)
}

// Solver returns [A⁻¹ | A⁻¹B], given A⁻¹ and B. If y = A·x + B·k, that matrix
// takes y followed by k to x, in one pass over the payloads.
func Solver(f gf.Field, inverse, b *gf.Matrix) *gf.Matrix {
	product := inverse.Mul(b)
	rows, cols := inverse.Rows(), inverse.Cols()+b.Cols()
	elements := make([]gf.Element, 0, rows*cols)
	for r := range rows {
		elements = append(append(elements, inverse.Row(r)...), product.Row(r)...)
	}
	return gf.NewMatrix(f, rows, cols, elements)
}

func cauchy(parities, sources []int) *gf.Matrix {
	m, err := gf.Cauchy(gf.GF8, elements(parities), elements(sources))
	if err != nil {
		panic("parity: " + err.Error())
	}
	return m
}

func elements(numbers []int) []gf.Element {
	out := make([]gf.Element, len(numbers))
	for i, n := range numbers {
		out[i] = gf.Element(n)
	}
	return out
}
