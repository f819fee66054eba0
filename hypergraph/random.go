package hypergraph

import (
	"math/bits"
	"math/rand/v2"
)

// random draws on nothing but the raw output of PCG, a fixed algorithm, so its
// results do not change with the word size or with the methods of rand.Rand.
type random struct{ source *rand.PCG }

func newRandom(seed uint64) random { return random{rand.NewPCG(seed, 0x9e3779b97f4a7c15)} }

// below returns one of 0 to n-1.
func (r random) below(n int) int {
	high, _ := bits.Mul64(r.source.Uint64(), uint64(n))
	return int(high)
}

// between returns one of low to high.
func (r random) between(low, high int) int { return low + r.below(high-low+1) }

// chance returns true with the probability p. Both sides of the comparison are exact.
func (r random) chance(p float64) bool { return float64(r.source.Uint64()>>11) < p*(1<<53) }

// choose appends n distinct elements of pool to set. It reorders pool.
func (r random) choose(set, pool []int, n int) []int {
	for i := range n {
		j := r.between(i, len(pool)-1)
		pool[i], pool[j] = pool[j], pool[i]
	}
	return append(set, pool[:n]...)
}
