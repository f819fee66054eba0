// Package kernel chooses the code that multiplies payloads. It is apart from
// package gf so that tests and benchmarks anywhere in the module can compare
// paths in one run.
package kernel

import (
	"os"
	"slices"
	"strings"
	"sync/atomic"
)

// Path is one implementation of the payload arithmetic. Later paths are faster.
type Path uint32

// The paths. All of them give the same bytes.
const (
	Scalar      Path = iota // plain Go
	ReedSolomon             // reedsolomon, with the best that it has for this processor
	AVX2                    // our own kernels, without AVX-512 and GFNI
	AVX2GFNI                // our own kernels, with GFNI but without AVX-512
	GFNI                    // our own kernels, with AVX-512 and GFNI
)

var names = [...]string{Scalar: "scalar", ReedSolomon: "reedsolomon", AVX2: "avx2", AVX2GFNI: "avx2-gfni", GFNI: "gfni"}

// String returns the name by which QUASICAST_KERNEL selects p.
func (p Path) String() string { return names[p] }

var (
	allowed = upTo(supported(), limitNamed(os.Getenv("QUASICAST_KERNEL")))
	current atomic.Uint32
)

func init() { Use(GFNI) }

// limitNamed returns the path with this name, or the fastest for an unknown one.
func limitNamed(name string) Path {
	if i := slices.Index(names[:], strings.ToLower(strings.TrimSpace(name))); i >= 0 {
		return Path(i)
	}
	return GFNI
}

// upTo returns the paths that are no faster than limit.
func upTo(paths []Path, limit Path) []Path {
	return slices.DeleteFunc(slices.Clone(paths), func(p Path) bool { return p > limit })
}

// Paths returns the paths that the build, the processor and QUASICAST_KERNEL
// allow, slowest first.
func Paths() []Path { return slices.Clone(allowed) }

// Current returns the path in use.
func Current() Path { return Path(current.Load()) }

// Use switches the whole process to the fastest allowed path that is no faster
// than limit. Work that is under way stays correct.
func Use(limit Path) (restore func()) {
	old := current.Swap(uint32(slices.Max(upTo(allowed, limit))))
	return func() { current.Store(old) }
}
