package folder

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/internal/disk"
	"example.com/quasicast/internal/manifest"
	"example.com/quasicast/internal/replica"
	"example.com/quasicast/internal/testkit/testdir"
	"example.com/quasicast/store"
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

// Each read takes a second, so listing and opening take far longer than any one silence.
func TestASlowDiskShowsSignsOfLife(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1)) // one reader, so that none waits for a mutex meanwhile
	synctest.Test(t, func(t *testing.T) {
		trees := map[string]testdir.Tree{"source": {}, "stale": {}}
		var inventories []*manifest.Inventory
		var r *Replica
		var longest time.Duration
		options, start := store.PlanOptions{Source: "source"}, time.Now()
		for _, user := range []string{"source", "stale"} {
			for i := range 10 {
				trees[user][fmt.Sprint(i)] = fmt.Sprint(user, i)
			}
			dir, limiter := testdir.Write(t, t.TempDir(), trees[user]), replica.NewLimiter(Concurrency)
			defer disk.Watch(dir, func(e disk.Event) error {
				if e.Op == disk.Read {
					time.Sleep(time.Second)
					_, silent := limiter.Stalled()
					longest = max(longest, silent)
				}
				return nil
			})()
			r = New(Config{Config: replica.Config{User: user, Plan: options, Limiter: limiter, Warnings: new(replica.WarningLog)}, Dir: dir})
			defer r.Close()
			inv, err := r.List(t.Context(), func(_, _ int64) {})
			require.NoError(t, err)
			inventories = append(inventories, inv)
		}
		plan, err := manifest.NewPlan(t.Context(), inventories, manifest.Options{Source: options.Source})
		require.NoError(t, err)
		_, err = r.Open(t.Context(), plan)
		require.NoError(t, err)
		assert.GreaterOrEqual(t, time.Since(start), 30*time.Second)
		assert.Positive(t, longest)
		assert.LessOrEqual(t, longest, 2*time.Second)
	})
}

func TestACreatedFolderStaysOnlyIfARoundHasEnded(t *testing.T) {
	for _, commit := range []bool{false, true} {
		dir := filepath.Join(t.TempDir(), "new", "folder")
		r := New(Config{Config: replica.Config{User: "a", Warnings: new(replica.WarningLog)}, Dir: dir, Create: true})
		inv, err := r.List(t.Context(), func(_, _ int64) {})
		require.NoError(t, err)
		plan, err := manifest.NewPlan(t.Context(), []*manifest.Inventory{inv}, manifest.Options{})
		require.NoError(t, err)
		u, err := r.Open(t.Context(), plan)
		require.NoError(t, err)
		if commit {
			_, err = u.Commit(t.Context(), nil)
			require.NoError(t, err)
		}
		require.NoError(t, r.Close())
		_, err = os.Stat(filepath.Dir(dir))
		assert.Equal(t, commit, err == nil)
	}
}
