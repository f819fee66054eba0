//go:build !purego

package xxh

import "github.com/klauspost/cpuid/v2"

// supported has the routines that the processor can run. The extensions are those that the
// generated assembly lists under "Requires".
var supported = [routines]bool{
	avx2:   cpuid.CPU.Supports(cpuid.AVX, cpuid.AVX2),
	avx512: cpuid.CPU.Supports(cpuid.AVX, cpuid.AVX2, cpuid.AVX512F, cpuid.AVX512DQ, cpuid.AVX512BW, cpuid.BMI2),
}

func (r routine) advance(acc *[Batch][4]uint64, data *[Batch][]byte, count, size int) {
	switch {
	case count < minLanes[r]:
		for i := range count {
			advanceLone(&acc[i], data[i][:size])
		}
	case r == avx512:
		advanceAVX512(acc, data, count, size)
	default:
		advanceAVX2(acc, data, count, size)
	}
}

func sumAlike(sums []uint64, buffers [][]byte) {
	_ = sums[len(buffers)-1] // the assembly checks no bounds
	sumAlikeAVX512(sums, buffers, &initial)
}
