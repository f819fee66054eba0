package store

import (
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/dbqt"
	"example.com/quasicast/internal/disk"
	"example.com/quasicast/internal/testkit/history"
	"example.com/quasicast/internal/testkit/modeldisk"
	"example.com/quasicast/internal/testkit/testdir"
)

// curable returns the files of which each piece is zeros or in some tree.
func curable(right testdir.Tree, trees map[string]testdir.Tree) testdir.Tree {
	held := make(map[string]bool)
	for _, tree := range trees {
		for _, content := range tree {
			for _, piece := range history.Pieces(content) {
				held[piece] = true
			}
		}
	}
	files := maps.Clone(right)
	maps.DeleteFunc(files, func(_, content string) bool {
		return slices.ContainsFunc(history.Pieces(content), func(piece string) bool { return !held[piece] })
	})
	return files
}

// FuzzFolders mistreats copies of some files, and heals them in runs that die at
// any change to the disk, with or without a power cut. Every file is at all times
// wholly old or wholly right, and in the end all are right that can be.
func FuzzFolders(f *testing.F) {
	for seed := range 12 {
		f.Add([]byte(history.Seeded(seed, 80)))
	}
	good := history.Good()
	users := []string{"a", "b", "c"}
	f.Fuzz(func(t *testing.T, choices []byte) {
		s, old := history.Script(choices), make(map[string]testdir.Tree)
		for _, user := range users {
			old[user] = s.Copy(user, good)
		}
		f := newFixture(t, old)
		f.refer(good, ScanOptions{SHA256: s.Choose(2) == 0})
		f.opening.Resume = true
		right := curable(f.union, old)
		checkSound := func(user string) {
			for name := range f.union {
				got, there := readFile(f.dir(user), name)
				before, was := old[user][name]
				after, will := right[name]
				assert.True(t, there == was && got == before || there && will && got == after, "%s at %s is neither old nor right", name, user)
			}
		}

		for range s.Choose(3) {
			packets := f.packets(dbqt.Options{})
			for _, user := range users {
				model, steps := modeldisk.New(f.dir(user)), s.Choose(48)
				var mu sync.Mutex
				_ = f.decode(f.watch(user, func(e disk.Event) error {
					mu.Lock()
					defer mu.Unlock()
					if steps--; steps < 0 {
						return syscall.EIO
					}
					checkSound(user)
					return model.Watch(e)
				}), packets[:len(packets)*(4-s.Choose(3))/4])
				checkSound(user)
				if s.Choose(2) == 0 {
					model.Cut(t)
					checkSound(user)
				}
				f.setStageOwner(user, ended())
			}
		}

		packets := f.packets(dbqt.Options{})
		require.Len(t, f.plan.Problems(), len(f.union)-len(right))
		for _, user := range users {
			require.NoError(t, f.decode(f.open(user), packets))
			want := maps.Clone(old[user])
			maps.Copy(want, right)
			require.True(t, maps.Equal(want, f.named(user)), "%s is not healed", user)
			require.Empty(t, f.stages(user))
		}
	})
}

func readFile(dir, name string) (content string, ok bool) {
	data, err := os.ReadFile(filepath.Join(dir, name))
	return string(data), err == nil
}
