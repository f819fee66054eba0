package main

import (
	"encoding/json"
	"maps"
	"os"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"example.com/quasicast/internal/testkit/testdir"
	"example.com/quasicast/store"
)

const pieceBytes = 64 << 10

// namedInReport has the keys of a JSON report that list paths.
type namedInReport struct {
	Replacements map[string][]string
	Removals     map[string][]string
	Warnings     []store.Warning
	Conflicts    []store.Conflict
	Problems     []store.Problem
	LookAlikes   [][]string `json:"look_alikes"`
}

func namesOf(tb testing.TB, text string) (n namedInReport) {
	require.NoError(tb, json.Unmarshal([]byte(text), &n), text)
	return n
}

// give puts files into a user's folder. They are in the union unless they replace one.
func (s *site) give(user string, tree testdir.Tree) {
	testdir.Write(s, s.path(user), tree)
	maps.Copy(s.own[user], tree)
	for name, content := range tree {
		if _, ok := s.union[name]; !ok {
			s.union[name] = content
		}
	}
}

// corrupted returns some content with a byte changed in each of some pieces.
func corrupted(content string, pieces ...int) string {
	data := []byte(content)
	for _, piece := range pieces {
		data[piece*pieceBytes+7]++
	}
	return string(data)
}

// damagedSite has an image of which each user's copy has another bad piece, and its reference.
func damagedSite(t *testing.T) (s *site, reference string) {
	s = newSite(t, 0, 0)
	s.union["image"], reference = testdir.Random(1, 8*pieceBytes), s.path("good.inv")
	succeed(t, "", "inventory", testdir.Write(t, s.path("good"), s.union), "--sha256", "-o", reference)
	for i, user := range siteUsers {
		s.give(user, testdir.Tree{"image": corrupted(s.union["image"], 2*i)})
	}
	return s, reference
}

func TestSyncHeals(t *testing.T) {
	s, reference := damagedSite(t)
	o := fails(t, exitFailed, "--source", s.syncArgs()...)
	require.Contains(t, o.stderr, "--exclude")
	require.Contains(t, succeed(t, "", s.syncArgs("--reference", reference, "--dry-run")...), "to be replaced at b: image")
	s.requireUntouched()

	out := succeed(t, "", s.syncArgs("--reference", reference, "--json")...)
	s.requireWhole()
	require.Equal(t, 2, figuresOf(t, out).Broadcasts)
	require.Equal(t, map[string][]string{"a": {"image"}, "b": {"image"}, "c": {"image"}}, namesOf(t, out).Replacements)

	s.give("a", testdir.Tree{"image": s.union["image"][:6*pieceBytes]})
	s.give("b", testdir.Tree{"image": corrupted(s.union["image"], 1)})
	require.Equal(t, 2, figuresOf(t, succeed(t, "", s.syncArgs("--source", "c", "--json")...)).Broadcasts)
	s.requireWhole()
}

func TestStepsHealOnlyWithConsent(t *testing.T) {
	s, reference := damagedSite(t)
	s.prepare("--reference", reference)
	o := fails(t, exitFailed, "--replace", s.decodeArgs("a")...)
	require.Equal(t, "image", namesOf(t, o.stdout).Conflicts[0].Path)
	s.requireUntouched()
	for _, user := range siteUsers {
		succeed(t, "", append(s.decodeArgs(user), "--replace")...)
	}
	s.requireWhole()
}

func TestSyncNamesWhatIsLostEverywhere(t *testing.T) {
	s, reference := damagedSite(t)
	for _, user := range siteUsers {
		s.give(user, testdir.Tree{"image": corrupted(s.own[user]["image"], 7)})
	}
	s.give("a", testdir.Tree{"other": "arrives"})
	o := fails(t, exitFailed, `"image" is left as it is: no user has its bytes 458752 to 524287`, s.syncArgs("--reference", reference, "--json")...)
	require.Equal(t, [][2]int64{{7 * pieceBytes, 8 * pieceBytes}}, namesOf(t, o.stdout).Problems[0].Lost)
	require.Empty(t, namesOf(t, o.stdout).Replacements)
	s.own["b"]["other"], s.own["c"]["other"] = "arrives", "arrives"
	s.requireUntouched()
}

func TestWrongHealingFlags(t *testing.T) {
	s, reference := damagedSite(t)
	fails(t, exitUsage, "the users are a, b, c", s.syncArgs("--source", "d")...)
	fails(t, exitUsage, "--source is empty", s.syncArgs("--source", "")...)
	fails(t, exitUsage, "give one of them", s.syncArgs("--source", "a", "--reference", reference)...)
	fails(t, exitUsage, "only once", s.syncArgs("--source", "a", "--source", "b")...)
	fails(t, exitUsage, "only once", s.syncArgs("--reference", reference, "--reference", reference)...)
	fails(t, exitUsage, "--mirror needs", s.syncArgs("--mirror")...)
	fails(t, exitUsage, "--backup is empty", s.syncArgs("--source", "a", "--backup", "")...)
	fails(t, exitUsage, "apart from the folders", s.syncArgs("--source", "a", "--backup", s.path("c/old"))...)
	fails(t, exitFailed, "not a quasicast inventory", s.syncArgs("--reference", s.path("a/image"))...)
	s.requireUntouched()
}

func TestConflictsAreAllListed(t *testing.T) {
	s := newSite(t, 3, 100)
	clashes := []string{"one/Thumbs.db", "three/Thumbs.db", "two/Thumbs.db"}
	for _, name := range clashes {
		for user, content := range map[string]string{"a": "usual", "b": "odd", "c": "usual"} {
			s.give(user, testdir.Tree{name: content})
		}
	}
	requireListed := func(o outcome) {
		conflicts := namesOf(t, o.stdout).Conflicts
		require.Len(t, conflicts, len(clashes))
		for i, c := range conflicts {
			require.Equal(t, clashes[i], c.Path)
			require.Equal(t, [][]string{{"a", "c"}, {"b"}}, c.Holders)
			require.Contains(t, o.stderr, c.Path)
		}
	}
	requireListed(fails(t, exitFailed, "nothing was written", s.syncArgs("--json")...))
	for _, user := range siteUsers {
		succeed(t, "", "inventory", s.path(user), "-o", s.path(user+".inv"))
	}
	planArgs := slices.Concat([]string{"plan", "--json", "-o", s.path("plan")}, s.paths(".inv"))
	requireListed(fails(t, exitFailed, "nothing was written", planArgs...))
	require.NoFileExists(t, s.path("plan"))
	requireListed(fails(t, exitFailed, "--exclude", append(planArgs, "--keep-going")...))
	require.FileExists(t, s.path("plan"))
	s.requireUntouched()

	requireListed(fails(t, exitFailed, "--exclude", s.syncArgs("--json", "--keep-going")...))
	for user, own := range s.own {
		s.own[user] = maps.Clone(s.union)
		maps.Copy(s.own[user], own)
	}
	s.requireUntouched()
	succeed(t, "", s.syncArgs("--exclude", "Thumbs.db")...)
}

func TestOneUsersPatternsHoldForAll(t *testing.T) {
	s := newSite(t, 3, 100)
	s.prepare()
	private := testdir.Tree{".git/index": "b's", "d0/x.tmp": "t"}
	testdir.Write(t, s.path("b"), private)
	s.give("b", testdir.Tree{"d0/keep.tmp": "k"})
	succeed(t, "", "inventory", s.path("b"), "-o", s.path("b.inv"))
	succeed(t, "", "inventory", s.path("a"), "-o", s.path("a.inv"), "--exclude", "/.git/", "--exclude", "*.tmp", "--exclude", "!keep.tmp")
	succeed(t, "", slices.Concat([]string{"plan", "-o", s.path("plan")}, s.paths(".inv"))...)
	for _, user := range siteUsers {
		succeed(t, "", "encode", s.path("plan"), s.path(user), "-o", s.path(user+".pkt"))
	}
	succeed(t, "", s.decodeArgs("c")...)
	testdir.Equal(t, s.union, s.path("c"))
	fails(t, exitUsage, "--exclude", s.syncArgs("--exclude", "./d0")...)
}

func TestEncodeKeepsGoing(t *testing.T) {
	s := newSite(t, 0, 0)
	s.give("a", testdir.Tree{"data": testdir.Random(1, pieceBytes), "gone": testdir.Random(2, pieceBytes), "log": testdir.Random(3, pieceBytes)})
	s.prepare()
	require.NoError(t, os.Remove(s.path("a/gone")))
	testdir.Write(t, s.path("a"), testdir.Tree{"log": s.union["log"] + "one more line"})
	args := []string{"encode", s.path("plan"), s.path("a"), "-o", s.path("a.pkt"), "--json"}
	fails(t, exitFailed, "--keep-going", args...)
	o := fails(t, exitFailed, "1 of 3 packets could not be made", append(args, "--keep-going")...)
	require.Len(t, namesOf(t, o.stdout).Problems, 2)

	require.Equal(t, []string{"gone"}, figuresOf(t, fails(t, exitFailed, `"gone"`, s.decodeArgs("b")...).stdout).Missing)
	delete(s.union, "gone")
	testdir.Equal(t, s.union, s.path("b"))
}

func TestCreate(t *testing.T) {
	s := newSite(t, 3, 100)
	args := []string{"sync", s.path("a"), s.path("new/er")}
	fails(t, exitFailed, "new/er does not exist; --create", args...)
	succeed(t, "", append(args, "--create", "--dry-run")...)
	require.NoDirExists(t, s.path("new"))
	succeed(t, "", append(args, "--create")...)
	testdir.Equal(t, s.own["a"], s.path("new/er"))
}

func TestSyncWritesNothingToASender(t *testing.T) {
	s := newSite(t, 6, 100)
	s.give("a", testdir.Tree{"only/here": "x"})
	require.NotContains(t, succeed(t, "", s.syncArgs("--send-only", "a")...), "Every folder has every file")
	s.own["b"], s.own["c"] = s.union, s.union
	s.requireUntouched()
}
