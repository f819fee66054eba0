package main

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"example.com/quasicast/internal/testkit/testdir"
)

// conflictingSite returns a site with inventories, in which b's copy of one of a's files
// differs, and the arguments that plan for it.
func conflictingSite(t *testing.T) (s *site, plan []string) {
	s = newSite(t, 6, 300)
	testdir.Write(t, s.path("b"), testdir.Tree{"d0/f000": "rot"})
	for _, user := range siteUsers {
		succeed(t, "", "inventory", s.path(user), "-o", s.path(user+".inv"))
	}
	return s, slices.Clip(append([]string{"plan", "-o", s.path("plan")}, s.paths(".inv")...))
}

func TestPlanOfInventoriesHeals(t *testing.T) {
	for flag, value := range map[string]func(*site) string{
		"--source":    func(*site) string { return "a" },
		"--reference": func(s *site) string { return s.path("a.inv") },
	} {
		s, plan := conflictingSite(t)
		require.Contains(t, succeed(t, "", append(plan, flag, value(s))...), "to be replaced at b: d0/f000")
		s.prepare(flag, value(s))
		for _, user := range siteUsers {
			succeed(t, "", append(s.decodeArgs(user), "--replace")...)
		}
		s.requireWhole()
	}
}

func TestPlanOfInventoriesKeepsGoing(t *testing.T) {
	s, plan := conflictingSite(t)
	fails(t, exitFailed, "--keep-going", plan...)
	require.NoFileExists(t, s.path("plan"))
	require.Contains(t, fails(t, exitFailed, "d0/f000", append(plan, "--keep-going")...).stdout, "this plan")
	require.FileExists(t, s.path("plan"))
}

func TestPlanOfInventoriesWithASendOnlyUser(t *testing.T) {
	s := newSite(t, 6, 300)
	s.prepare("--send-only", "c")
	for _, user := range siteUsers {
		succeed(t, "", s.decodeArgs(user)...)
	}
	testdir.Equal(t, s.union, s.path("a"))
	testdir.Equal(t, s.own["c"], s.path("c"))
}

func TestWrongFlagsForInventories(t *testing.T) {
	s, plan := conflictingSite(t)
	fails(t, exitUsage, `no inventory has the user "d"; the users are a, b, c`, append(plan, "--source", "d")...)
	fails(t, exitUsage, `no inventory has the user ""`, append(plan, "--send-only", "")...)
	fails(t, exitUsage, "--target needs a placement file", append(plan, "--target", s.path("a.inv"))...)
	fails(t, exitUsage, "only one of", "plan", "-", "--reference", "-")
	fails(t, exitUsage, "--source needs inventories", "plan", placementFile(t, "triangle.hgr", heavyTriangle), "--source", "1")
}
