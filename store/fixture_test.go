package store

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"example.com/quasicast/codec"
	"example.com/quasicast/dbqt"
	"example.com/quasicast/internal/disk"
	"example.com/quasicast/internal/manifest"
	"example.com/quasicast/internal/testkit/history"
	"example.com/quasicast/internal/testkit/testdir"
)

// A fixture is some folders with a plan, which has been through its format.
type fixture struct {
	*testing.T
	top   string
	plan  *Plan
	union testdir.Tree

	scanning ScanOptions
	planning PlanOptions
	opening  OpenOptions
}

func newFixture(t *testing.T, trees map[string]testdir.Tree) *fixture {
	f := &fixture{T: t, top: t.TempDir(), union: make(testdir.Tree)}
	for user, tree := range trees {
		testdir.Write(t, f.dir(user), tree)
		maps.Copy(f.union, tree)
	}
	return f
}

// triangle gives each file to two of the users a, b and c.
func triangle(sizes ...int) map[string]testdir.Tree {
	trees := map[string]testdir.Tree{"a": {}, "b": {}, "c": {}}
	for i, size := range sizes {
		name, content := fmt.Sprintf("d%d/f%d", i%2, i), testdir.Random(i, size)
		trees["abc"[i%3:][:1]][name], trees["bca"[i%3:][:1]][name] = content, content
	}
	return trees
}

func (f *fixture) dir(user string) string { return filepath.Join(f.top, user) }

func (f *fixture) scan(user string) *Inventory {
	inv, err := ScanWith(f.Context(), f.dir(user), user, f.scanning)
	require.NoError(f, err)
	data, err := inv.MarshalBinary()
	require.NoError(f, err)
	inv, err = ParseInventory(data)
	require.NoError(f, err)
	return inv
}

func (f *fixture) tryPlan(opts dbqt.Options) error {
	dirs, err := filepath.Glob(filepath.Join(f.top, "*"))
	require.NoError(f, err)
	var inventories []*Inventory
	for _, dir := range dirs {
		inventories = append(inventories, f.scan(filepath.Base(dir)))
	}
	f.planning.Planner = opts
	plan, err := NewPlanWith(f.Context(), inventories, f.planning)
	if err != nil {
		return firstConflict(err)
	}
	data, err := plan.MarshalBinary()
	require.NoError(f, err)
	f.plan, err = ParsePlan(data)
	return err
}

func (f *fixture) open(user string) *Folder { return f.watch(user, nil) }

// watch opens a folder whose changes go through a hook.
func (f *fixture) watch(user string, hook disk.Hook) *Folder {
	if hook != nil {
		defer disk.Watch(f.dir(user), func(e disk.Event) error {
			if e.Op == disk.Read {
				return nil
			}
			return hook(e)
		})()
	}
	folder, err := OpenWith(f.Context(), f.dir(user), user, f.plan, f.opening)
	require.NoError(f, err)
	f.Cleanup(func() { folder.Close() })
	return folder
}

func (f *fixture) encode(user string, out *bytes.Buffer) error {
	folder, err := OpenWith(f.Context(), f.dir(user), user, f.plan, OpenOptions{SendOnly: true})
	require.NoError(f, err)
	defer folder.Close()
	e, err := codec.NewEncoder(f.plan.Code(), user, folder)
	require.NoError(f, err)
	return e.Encode(f.Context(), func(packet []byte) error {
		_, err := out.Write(packet)
		return err
	})
}

// packets plans, and returns what all users send.
func (f *fixture) packets(opts dbqt.Options) []byte {
	require.NoError(f, f.tryPlan(opts))
	return f.encodeAll()
}

func (f *fixture) encodeAll() []byte {
	var out bytes.Buffer
	for _, user := range f.plan.Code().Users() {
		require.NoError(f, f.encode(user, &out))
	}
	return out.Bytes()
}

// decode runs a decoder that spills much, and closes the folder.
func (f *fixture) decode(folder *Folder, packets []byte) error {
	d, err := codec.NewDecoder(f.plan.Code(), folder, codec.DecoderOptions{User: folder.plan.Users[folder.user], Spill: folder.Spill(), Memory: 70000})
	require.NoError(f, err)
	if err = d.ReadPackets(f.Context(), bytes.NewReader(packets)); err == nil {
		err = folder.Finish(f.Context())
	}
	return errors.Join(err, folder.Close())
}

// stages returns the paths of the working folders in a user's folder.
func (f *fixture) stages(user string) (paths []string) {
	require.NoError(f, filepath.WalkDir(f.dir(user), func(path string, d fs.DirEntry, err error) error {
		if err == nil && strings.HasPrefix(d.Name(), stagePrefix) {
			paths = append(paths, path)
		}
		return err
	}))
	return paths
}

// setStageOwner renames a user's stages as if another process owned them.
func (f *fixture) setStageOwner(user string, p process) {
	for _, path := range f.stages(user) {
		require.NoError(f, os.Rename(path, filepath.Join(filepath.Dir(path), newStageName(p))))
	}
}

// ended is a process of this host that does not run.
func ended() process { return process{thisProcess().host, math.MaxInt32, 1} }

// named returns a user's files, without the working ones.
func (f *fixture) named(user string) testdir.Tree {
	tree := testdir.Read(f, f.dir(user))
	maps.DeleteFunc(tree, func(name, _ string) bool { return strings.Contains(name, stagePrefix) || strings.HasSuffix(name, "/") })
	return tree
}

// refer makes a tree the reference, and all consent.
func (f *fixture) refer(tree testdir.Tree, opts ScanOptions) {
	reference, err := ScanWith(f.Context(), testdir.Write(f, f.TempDir(), tree), "reference", opts)
	require.NoError(f, err)
	f.planning.Reference, f.opening.Replace = reference, true
	maps.Copy(f.union, tree)
}

const pieceSize = manifest.LargestPiece

var spell = history.Spell

// piecesIn returns how many whole pieces fit into some packets.
func piecesIn(packets []byte) int { return len(packets) / pieceSize }

func (f *fixture) requireExchange(packets []byte) {
	for _, user := range f.plan.Code().Users() {
		require.NoError(f, f.decode(f.open(user), packets))
		testdir.Equal(f, f.union, f.dir(user))
	}
}

// requireOnlyRightFiles checks that a folder has kept its own files, and has
// nothing that is not in the union.
func (f *fixture) requireOnlyRightFiles(user string, own testdir.Tree) testdir.Tree {
	got := testdir.Read(f, f.dir(user))
	for name, content := range got {
		if name[len(name)-1] != '/' || name[0] == '.' {
			require.Contains(f, f.union, name)
			require.True(f, content == f.union[name], name)
		}
	}
	for name := range own {
		require.Contains(f, got, name)
	}
	return got
}
