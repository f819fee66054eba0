package kernel

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestNameTurnsOffFasterPaths(t *testing.T) {
	for name, want := range map[string][]Path{
		"":            {Scalar, AVX2, ReedSolomon, GFNI},
		"unknown":     {Scalar, AVX2, ReedSolomon, GFNI},
		"gfni":        {Scalar, AVX2, ReedSolomon, GFNI},
		"ReedSolomon": {Scalar, AVX2, ReedSolomon},
		"avx2":        {Scalar, AVX2},
		"scalar":      {Scalar},
	} {
		assert.Equal(t, want, upTo([]Path{Scalar, AVX2, ReedSolomon, GFNI}, name), name)
	}
	assert.Equal(t, []Path{Scalar, ReedSolomon}, upTo([]Path{Scalar, ReedSolomon}, "gfni"), "a name turns nothing on")
}

func TestUseIsUndone(t *testing.T) {
	before := Current()
	restore := Use(Scalar)
	assert.Equal(t, Scalar, Current())
	restore()
	assert.Equal(t, before, Current())
}
