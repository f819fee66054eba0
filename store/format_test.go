package store

import (
	"encoding"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"example.com/quasicast/dbqt"
	"example.com/quasicast/internal/testkit/testdir"
)

func TestGoldenFilesOfVersion1(t *testing.T) {
	trees := triangle(700, 1, 0, 4500, 300, 66000, 2000, 1000, 30)
	trees["a"]["empty/"] = ""
	f := newFixture(t, trees)
	testdir.Write(t, f.dir("a"), testdir.Tree{".quasicast-notes": ""})
	when := time.Unix(1700000000, 0)
	require.NoError(t, os.Chtimes(filepath.Join(f.dir("a"), "d0/f0"), when, when))

	fresh := f.scan("a")
	data, err := fresh.MarshalBinary()
	require.NoError(t, err)
	stored, err := ParseInventory(testdir.Golden(t, "v1.inventory", data))
	require.NoError(t, err)
	require.Equal(t, "a", stored.User())
	require.Len(t, stored.list().Entries, len(fresh.list().Entries))
	for i, e := range stored.list().Entries {
		require.Equal(t, fresh.list().Entries[i].Path, e.Path)
		require.True(t, e.SameContent(&fresh.list().Entries[i]), e.Path)
	}
	require.NoError(t, os.Remove(filepath.Join(f.dir("a"), ".quasicast-notes")))

	// A stored plan and its packets complete the folders, whatever the planner does today.
	packets := testdir.Golden(t, "v1.packets", f.packets(dbqt.Options{}))
	data, err = f.plan.MarshalBinary()
	require.NoError(t, err)
	f.plan, err = ParsePlan(testdir.Golden(t, "v1.plan", data))
	require.NoError(t, err)
	f.requireExchange(packets)
	info, err := os.Stat(filepath.Join(f.dir("c"), "d0/f0"))
	require.NoError(t, err)
	require.True(t, when.Equal(info.ModTime()))
}

// released returns the trees of the version 1 golden files, and the inventory of a.
func released(t *testing.T) (map[string]testdir.Tree, *Inventory) {
	trees := triangle(700, 1, 0, 4500, 300, 66000, 2000, 1000, 30)
	trees["a"]["empty/"] = ""
	inv, err := ParseInventory(testdir.Golden(t, "v1.inventory", nil))
	require.NoError(t, err)
	return trees, inv
}

func TestOldAndNewInventoriesPlanTogether(t *testing.T) {
	trees, old := released(t)
	f := newFixture(t, trees)
	var err error
	f.plan, err = NewPlan(t.Context(), []*Inventory{old, f.scan("b"), f.scan("c")}, dbqt.Options{})
	require.NoError(t, err)
	f.requireExchange(f.encodeAll())
}

func TestOldInventoryIsAReference(t *testing.T) {
	trees, old := released(t)
	right := trees["a"]
	one, other := maps.Clone(right), maps.Clone(right)
	one["d1/f5"], other["d1/f5"] = "!"+right["d1/f5"][1:], right["d1/f5"][:pieceSize]
	f := newFixture(t, map[string]testdir.Tree{"a": one, "b": other})
	f.union, f.planning.Reference, f.opening = right, old, OpenOptions{Replace: true, Reference: old}
	f.requireExchange(f.packets(dbqt.Options{}))
}

// The files have all that version 2 adds.
func TestGoldenFilesOfVersion2(t *testing.T) {
	image := spell("a.") + testdir.Random(1, 9000)
	trees := map[string]testdir.Tree{
		"a": {"image": image[:len(image)-1] + "!", "clash": "one", "d/x": "twice", "d/y": "twice", "lost": "old", "skip.tmp": "t"},
		"b": {"image": image[:pieceSize], "clash": "two", "d/z": "from b"},
		"c": {"copy": image},
	}
	f := newFixture(t, trees)
	if os.Symlink("d/x", filepath.Join(f.dir("a"), "link")) != nil {
		t.Skip("links cannot be made here")
	}
	testdir.Write(t, f.dir("a"), testdir.Tree{stagePrefix + "ABCDEFGHIJKLMNOP.0.0.0/piece": "from b"})
	f.refer(testdir.Tree{"image": image, "lost": "right"}, ScanOptions{SHA256: true})
	f.scanning = ScanOptions{Exclude: []string{"*.tmp"}, Links: true, SHA256: true}
	f.planning.KeepGoing, f.planning.SendOnly, f.opening.Links = true, []string{"c"}, true

	fresh := f.scan("a")
	data, err := fresh.MarshalBinary()
	require.NoError(t, err)
	stored, err := ParseInventory(testdir.Golden(t, "v2.inventory", data))
	require.NoError(t, err)
	require.Equal(t, []string{"*.tmp"}, stored.list().Exclude)
	require.Len(t, stored.list().Loose, 1)
	require.Len(t, stored.list().Entries, len(fresh.list().Entries))
	for i, e := range stored.list().Entries { // modes and times depend on the day and the system
		now := &fresh.list().Entries[i]
		now.Mode, now.Modeless, now.Seconds, now.Nanos = e.Mode, e.Modeless, e.Seconds, e.Nanos
	}
	fresh.list().Origin = stored.list().Origin
	require.Equal(t, fresh, stored)

	packets := testdir.Golden(t, "v2.packets", f.packets(dbqt.Options{}))
	data, err = f.plan.MarshalBinary()
	require.NoError(t, err)
	f.plan, err = ParsePlan(testdir.Golden(t, "v2.plan", data))
	require.NoError(t, err)
	require.Equal(t, [][]string{{"a"}, {"b"}}, f.plan.Conflicts()[0].Holders)
	require.Equal(t, [][2]int64{{0, 5}}, f.plan.Problems()[0].Lost)
	for user, want := range trees {
		if user != "c" {
			maps.Copy(want, testdir.Tree{"image": image, "copy": image, "d/x": "twice", "d/y": "twice", "d/z": "from b"})
		}
		require.NoError(t, f.decode(f.open(user), packets))
		testdir.Equal(t, want, f.dir(user))
	}
	target, err := os.Readlink(filepath.Join(f.dir("b"), "link"))
	require.NoError(t, err)
	require.Equal(t, "d/x", target)
}

// Version 3 adds sticky folders, removals and warnings.
func TestGoldenFilesOfVersion3(t *testing.T) {
	right := testdir.Tree{"shared/x": "right"}
	f := newFixture(t, map[string]testdir.Tree{"a": right, "b": {"gone/y": "extra"}, "c": {"shared/x": "stale"}})
	if os.Chmod(filepath.Join(f.dir("a"), "shared"), 0o777|os.ModeSticky) != nil || !f.scan("a").list().Entries[0].Sticky {
		t.Skip("no folder is sticky here")
	}
	data, err := f.scan("a").MarshalBinary()
	require.NoError(t, err)
	f.planning.Reference, err = ParseInventory(testdir.Golden(t, "v3.inventory", data))
	require.NoError(t, err)
	require.True(t, f.planning.Reference.list().Entries[0].Sticky)

	f.planning.SendOnly, f.opening.Replace = []string{"c"}, true
	f.mirror()
	packets := testdir.Golden(t, "v3.packets", f.packets(dbqt.Options{}))
	data, err = f.plan.MarshalBinary()
	require.NoError(t, err)
	f.plan, err = ParsePlan(testdir.Golden(t, "v3.plan", data))
	require.NoError(t, err)
	require.Equal(t, map[string][]string{"b": {"gone/", "gone/y"}}, f.plan.Removals())
	require.Len(t, f.plan.Warnings(), 1)
	require.Equal(t, "c", f.plan.Warnings()[0].User)
	require.NoError(t, f.decode(f.open("b"), packets))
	testdir.Equal(t, right, f.dir("b"))
	require.True(t, f.scan("b").list().Entries[0].Sticky)
}

func TestVersion3IsWrittenOnlyWhereItIsNeeded(t *testing.T) {
	f, _ := stalePair(t)
	require.NoError(t, os.Chtimes(filepath.Join(f.dir("b"), "x"), time.Time{}, time.Unix(1e9, 0)))
	require.NoError(t, f.tryPlan(dbqt.Options{}))
	for golden, document := range map[string]encoding.BinaryMarshaler{"v2.inventory": f.scan("a"), "v2.plan": f.plan} {
		data, err := document.MarshalBinary()
		require.NoError(t, err)
		const magicAndVersion = 9
		require.Equal(t, testdir.Golden(t, golden, nil)[:magicAndVersion], data[:magicAndVersion])
	}
}

func TestPlanDoesNotDependOnTheOrderOfInventories(t *testing.T) {
	f := newFixture(t, triangle(awkwardSizes...))
	inventories := []*Inventory{f.scan("a"), f.scan("b"), f.scan("c")}
	var plans [2][]byte
	for i := range plans {
		plan, err := NewPlan(t.Context(), inventories, dbqt.Options{})
		require.NoError(t, err)
		plans[i], err = plan.MarshalBinary()
		require.NoError(t, err)
		slices.Reverse(inventories)
	}
	require.Equal(t, plans[0], plans[1])
	_, err := NewPlan(t.Context(), append(inventories, inventories[1]), dbqt.Options{})
	require.ErrorContains(t, err, `two inventories have the user name "b"`)
}
