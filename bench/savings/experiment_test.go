package main

import (
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/hypergraph"
)

func TestTriangleIsCountedAndDrawn(t *testing.T) {
	e := appendix()
	e.trials, e.xs = 2, []int{30, 60}
	e.series = []series{{"triangle", func(segments int, _ uint64) (*hypergraph.Placement, error) {
		holders := make([][]int, segments)
		for s := range holders {
			holders[s] = []int{s % 3, (s + 1) % 3}
		}
		return hypergraph.FromHolders([]string{"a", "b", "c"}, holders)
	}}}
	results, err := e.run(t.Context(), io.Discard)
	require.NoError(t, err)
	assert.Equal(t, [][]counts{{{10, 15, 15, 20, 30}, {20, 30, 30, 40, 60}}}, results)

	path := filepath.Join(t.TempDir(), "img", e.file)
	require.NoError(t, e.draw(results, path))
	svg, err := os.ReadFile(path)
	require.NoError(t, err)
	for _, c := range curves {
		assert.Contains(t, string(svg), ">"+c.label+"<")
	}
}
