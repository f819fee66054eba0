package dbqt

import "math/rand/v2"

// random is the planner's source of arbitrary choices. It always starts from the
// zero state, and uses only the generator's own output, which is specified.
type random struct{ pcg rand.PCG }

// below returns a number from 0 to n-1.
func (r *random) below(n int) int { return int(r.pcg.Uint64() >> 32 * uint64(n) >> 32) }
