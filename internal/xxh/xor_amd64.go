//go:build !purego && !race

package xxh

// hasXOR says that the XOR routines are assembly. Under the race detector they are not
// used, since it must see the stores.
const hasXOR = true

func (r routine) xor(acc *[Batch][4]uint64, dst, a, b *[Batch][]byte, count, size int, bypass bool) {
	if r == avx512 {
		xorAVX512(acc, dst, a, b, count, size, bypass)
	} else {
		xorAVX2(acc, dst, a, b, count, size, bypass)
	}
}
