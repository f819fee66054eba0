package manifest

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func file(name, data string) Entry {
	e := Entry{Path: name, Size: int64(len(data)), Pieces: make([]Piece, CountPieces(int64(len(data))))}
	HashPieces(e.Pieces, []byte(data), true)
	return e
}

func folder(name string) Entry { return Entry{Path: name, Kind: Folder} }

// keyless returns an entry as a version 1 inventory has it.
func keyless(e Entry) Entry {
	pieces := e.Pieces
	e.Pieces = nil
	for _, piece := range pieces {
		e.Pieces = append(e.Pieces, Piece{Hash: piece.Hash})
	}
	return e
}

func inventory(user string, entries ...Entry) *Inventory {
	Sort(entries)
	return &Inventory{User: user, Entries: entries}
}

// tryPlan plans, and takes the inventories and the plan through their formats.
func tryPlan(t testing.TB, opts Options, inventories ...*Inventory) (*Plan, error) {
	var parsed []*Inventory
	for _, inv := range inventories {
		data, err := inv.MarshalBinary()
		require.NoError(t, err)
		inv, err = ParseInventory(data, 0)
		require.NoError(t, err)
		parsed = append(parsed, inv)
	}
	made, err := NewPlan(t.Context(), parsed, opts)
	if err != nil {
		return nil, err
	}
	data, err := made.MarshalBinary()
	require.NoError(t, err)
	p, err := ParsePlan(data, 0)
	require.NoError(t, err)
	require.Equal(t, made.Contents, p.Contents)
	require.Equal(t, made.Conflicts, p.Conflicts)
	require.Equal(t, made.Problems, p.Problems)
	return p, nil
}

func mustPlan(t testing.TB, opts Options, inventories ...*Inventory) *Plan {
	p, err := tryPlan(t, opts, inventories...)
	require.NoError(t, err)
	return p
}

// taken returns the paths that each user takes.
func taken(p *Plan) map[string][]string {
	paths := make(map[string][]string)
	for user, name := range p.Users {
		for n, e := range p.Names {
			if p.Takes(user, n) {
				paths[name] = append(paths[name], e.Path)
			}
		}
	}
	return paths
}
