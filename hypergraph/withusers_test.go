package hypergraph_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"example.com/quasicast/hypergraph"
)

func TestWithUsers(t *testing.T) {
	p, err := hypergraph.NewPlacement(map[string][]string{"u2": {"x", "y"}, "u10": {"y"}})
	require.NoError(t, err)
	wider, err := p.WithUsers([]string{"u3", "u10", "u1", "u3"})
	require.NoError(t, err)
	require.Equal(t, []string{"u1", "u2", "u3", "u10"}, wider.Users())
	require.Equal(t, [][]int{{1}, {1, 3}}, [][]int{wider.Holders(0), wider.Holders(1)})
	require.Equal(t, "y", wider.SegmentName(1))
	require.Equal(t, []string{"u2", "u10"}, p.Users())

	_, err = p.WithUsers([]string{""})
	require.ErrorIs(t, err, hypergraph.ErrInvalid)
	full, err := hypergraph.Generator{Users: hypergraph.MaxUsers, Segments: 1}.Replicated(1)
	require.NoError(t, err)
	_, err = full.WithUsers([]string{"one more"})
	require.ErrorIs(t, err, hypergraph.ErrLimit)
}
