package search

// This file counts a receiver's work, so that the layout can weigh it against
// broadcasts. The unit is a multiply-add in GF(2^8), for each byte of a block. The
// figures are integers and no clock is read, so every machine makes the same plan.

const (
	// baseCost is that of memory and hashing, whatever the block. It is all that XOR
	// trees cost.
	baseCost = 25
	// A block of at least fftRows rows, and fftRatio times as many segments, has its
	// known segments folded into syndromes by an FFT, at fftCost. Only the square
	// system that remains is dense.
	fftCost, fftRows, fftRatio = 25, 32, 3
)

// blockCost returns the cost of a block, in the smallest field that serves.
func blockCost(segments, rows int) int {
	dense := rows
	if segments > MaxGF8 {
		dense += rows / 2
	}
	if rows >= fftRows && segments >= fftRatio*rows {
		return baseCost + fftCost + scale(dense, rows, segments)
	}
	return baseCost + dense
}
