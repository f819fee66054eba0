package folder

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/internal/manifest"
	"example.com/quasicast/internal/replica"
	"example.com/quasicast/internal/testkit/testdir"
)

// The leader has planned for a source that the peer has not named.
func TestAPlanCannotReplaceAFileWithoutConsent(t *testing.T) {
	var last *Replica
	var inventories []*manifest.Inventory
	for _, user := range []string{"theirs", "ours"} {
		last = New(Config{Config: replica.Config{User: user, Warnings: new(replica.WarningLog)}, Dir: testdir.Write(t, t.TempDir(), testdir.Tree{"x": user})})
		defer last.Close()
		inv, err := last.List(t.Context(), func(_, _ int64) {})
		require.NoError(t, err)
		inventories = append(inventories, inv)
	}
	plan, err := manifest.NewPlan(t.Context(), inventories, manifest.Options{Source: "theirs"})
	require.NoError(t, err)
	_, err = last.Open(t.Context(), plan)
	assert.ErrorContains(t, err, "replacing needs the user's consent")
}
