//go:build !amd64 || purego

package xxh

var supported [routines]bool

func (routine) advance(acc *[Batch][4]uint64, data *[Batch][]byte, count, size int) {
	advanceGo(acc, data, count, size)
}

func sumAlike(sums []uint64, buffers [][]byte) { sumAlikeGo(sums, buffers) }
