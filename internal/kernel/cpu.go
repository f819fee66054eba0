//go:build !purego

package kernel

import (
	"runtime"

	"github.com/klauspost/cpuid/v2"
)

// supported returns the paths that this processor can run, slowest first.
func supported() []Path {
	if runtime.GOARCH != "amd64" || !cpuid.CPU.Supports(cpuid.AVX2) {
		return []Path{Scalar, ReedSolomon}
	}
	// These are the extensions that the generated assembly lists under "Requires".
	if !cpuid.CPU.Supports(cpuid.AVX, cpuid.AVX512F, cpuid.AVX512BW, cpuid.AVX512VL, cpuid.BMI2, cpuid.GFNI) {
		return []Path{Scalar, AVX2, ReedSolomon}
	}
	return []Path{Scalar, AVX2, ReedSolomon, GFNI}
}
