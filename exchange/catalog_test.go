package exchange

import (
	"testing"

	"github.com/stretchr/testify/require"

	"example.com/quasicast/codec"
	"example.com/quasicast/dbqt"
	"example.com/quasicast/internal/wire"
)

var sampleEntries = []entry{{"x", codec.Piece{Size: 1, Hash: 2}}, {"y", codec.Piece{Size: 3, Hash: 4}}, {"z", codec.Piece{}}}

// sampleCatalog plans for a, who holds x and y, and b, who holds y and z.
func sampleCatalog(t testing.TB) []byte {
	a, err := writeInventory(sampleEntries[:2])
	require.NoError(t, err)
	b, err := writeInventory(sampleEntries[1:])
	require.NoError(t, err)
	document, err := new(named).plan(t.Context(), []string{"a", "b"}, [][]byte{a, b}, dbqt.Options{})
	require.NoError(t, err)
	return document
}

// A plan that denies a segment would have it overwritten.
func TestPlanMustMatchTheInventory(t *testing.T) {
	document := sampleCatalog(t)
	_, err := (&named{own: sampleEntries[:2]}).open(t.Context(), "a", document)
	require.NoError(t, err)
	for user, own := range map[string][]entry{"a": sampleEntries, "b": sampleEntries[:2], "c": nil} {
		_, err = (&named{own: own}).open(t.Context(), user, document)
		require.ErrorContains(t, err, "does not match the inventory")
	}
}

// FuzzDocuments seals its input, so that it gets past the checksums.
func FuzzDocuments(f *testing.F) {
	inventory, err := writeInventory(sampleEntries)
	require.NoError(f, err)
	for format, document := range map[wire.Format][]byte{inventoryFormat: inventory, catalogFormat: sampleCatalog(f)} {
		r, err := format.Open(document)
		require.NoError(f, err)
		var body []byte
		for r.Err() == nil {
			body = append(body, r.Raw(1)...)
		}
		f.Add(body)
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		document, err := inventoryFormat.Seal(body)
		require.NoError(t, err)
		if entries, err := readInventory(document); err == nil {
			plan, err := new(named).plan(t.Context(), []string{"a", "b"}, [][]byte{document, inventory}, dbqt.Options{})
			if err != nil {
				require.ErrorAs(t, err, new(conflictError))
				return
			}
			_, err = (&named{own: entries}).open(t.Context(), "a", plan)
			require.NoError(t, err)
		}
		document, err = catalogFormat.Seal(body)
		require.NoError(t, err)
		if j, err := (&named{own: sampleEntries[:2]}).open(t.Context(), "a", document); err == nil {
			require.Equal(t, j.plan.NumSegments(), j.placement.NumSegments())
		}
	})
}
