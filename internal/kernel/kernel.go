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
	AVX2                    // reedsolomon, with its AVX-512 and GFNI kernels off
	ReedSolomon             // reedsolomon, with the best that it has for this processor
	GFNI                    // our own AVX-512 and GFNI kernels
)

var names = [...]string{Scalar: "scalar", AVX2: "avx2", ReedSolomon: "reedsolomon", GFNI: "gfni"}

// String returns the name by which QUASICAST_KERNEL selects p.
func (p Path) String() string { return names[p] }

var (
	allowed = upTo(supported(), os.Getenv("QUASICAST_KERNEL"))
	current atomic.Uint32
)

func init() { current.Store(uint32(allowed[len(allowed)-1])) }

// upTo drops the paths that are faster than the named one. The result holds
// Scalar at least, and an unknown name drops nothing.
func upTo(paths []Path, name string) []Path {
	limit := slices.Index(names[:], strings.ToLower(strings.TrimSpace(name)))
	return slices.DeleteFunc(paths, func(p Path) bool { return limit >= 0 && int(p) > limit })
}

// Paths returns the paths that the build, the processor and QUASICAST_KERNEL
// allow, slowest first.
func Paths() []Path { return slices.Clone(allowed) }

// Current returns the path in use.
func Current() Path { return Path(current.Load()) }

// Use switches the whole process to the fastest allowed path that is no faster
// than limit. Work that is under way stays correct.
func Use(limit Path) (restore func()) {
	best := Scalar
	for _, p := range allowed {
		if p <= limit {
			best = p
		}
	}
	old := current.Swap(uint32(best))
	return func() { current.Store(old) }
}

// UseOwn turns our own assembly on, where it is allowed, or off.
func UseOwn(on bool) (restore func()) {
	if on {
		return Use(GFNI)
	}
	return Use(ReedSolomon)
}
