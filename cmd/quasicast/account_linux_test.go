package main

import (
	"bytes"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"example.com/quasicast/internal/testkit/testdir"
)

// ordinaryID is the user and the group that root's tests become.
const ordinaryID = 65534

// chownToOrdinaryUser gives the site to the account that runs asOrdinaryUser.
func (s *site) chownToOrdinaryUser() {
	s.Cleanup(func() { // read-only folders must not outlast the test
		_ = filepath.WalkDir(s.top, func(path string, d fs.DirEntry, _ error) error {
			if d.IsDir() {
				_ = os.Chmod(path, 0o700)
			}
			return nil
		})
	})
	if os.Geteuid() != 0 {
		return
	}
	require.NoError(s, os.Chmod(filepath.Dir(s.top), 0o755))
	require.NoError(s, filepath.WalkDir(s.top, func(path string, _ fs.DirEntry, _ error) error {
		return os.Lchown(path, ordinaryID, ordinaryID)
	}))
}

// dropRoot makes a process that root starts run as an ordinary user.
func dropRoot(cmd *exec.Cmd) {
	if os.Geteuid() == 0 {
		cmd.Path, cmd.Dir = "/proc/self/exe", "/" // our own paths may be closed to others
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: ordinaryID, Gid: ordinaryID}}
	}
}

// asOrdinaryUser runs a process without root's powers, which must end with a status.
func (s *site) asOrdinaryUser(status int, args ...string) outcome {
	s.Helper()
	cmd := command(s, args...)
	dropRoot(cmd)
	var stdout, stderr bytes.Buffer
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	err := cmd.Run()
	require.Equal(s, status, cmd.ProcessState.ExitCode(), "%v: %s", err, &stderr)
	require.NotContains(s, stderr.String(), ".quasicast", "errors speak of the user's files")
	return outcome{status, stdout.String(), stderr.String()}
}

func (s *site) chmod(name string, mode fs.FileMode) { require.NoError(s, os.Chmod(s.path(name), mode)) }

func (s *site) stat(name string) (fs.FileMode, *syscall.Stat_t) {
	info, err := os.Stat(s.path(name))
	require.NoError(s, err)
	return info.Mode() &^ fs.ModeDir, info.Sys().(*syscall.Stat_t)
}

func needRoot(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("this needs root")
	}
}

func TestUnreadableNamesCostOnlyThemselves(t *testing.T) {
	s := newSite(t, 6, 100)
	closed := testdir.Tree{"lost+found/x": "1", "d0/private": "2"}
	testdir.Write(t, s.path("a"), closed)
	s.chownToOrdinaryUser()
	s.chmod("a/lost+found", 0)
	s.chmod("a/d0/private", 0)
	s.chmod("a/d0/f000", 0) // b has it too, and c gets it from there

	o := s.asOrdinaryUser(exitFailed, "inventory", s.path("a"), "-o", s.path("a.inv"), "--json")
	require.Len(t, namesOf(t, o.stdout).Problems, 3)
	require.FileExists(t, s.path("a.inv"))
	o = s.asOrdinaryUser(exitFailed, s.syncArgs()...)
	require.Contains(t, o.stderr, `at "a", "lost+found": cannot be read: permission denied`)
	require.Contains(t, o.stdout, "Left out: 3 names in trouble")
	s.chmod("a/d0/f000", 0o644)
	s.asOrdinaryUser(exitDone, s.syncArgs("--exclude", "lost+found", "--exclude", "private")...)

	s.chmod("a/lost+found", 0o700)
	require.NoError(t, os.RemoveAll(s.path("a/lost+found")))
	require.NoError(t, os.Remove(s.path("a/d0/private")))
	s.requireWhole()
}

func TestReadOnlyFoldersAreFilledAndStaySo(t *testing.T) {
	s := newSite(t, 6, 100)
	s.give("a", testdir.Tree{"d0/sealed/deep/x": "x"})
	s.chownToOrdinaryUser()
	for _, name := range []string{"a/d0/sealed/deep", "a/d0/sealed", "a/d0", "b/d0", "b/d1", "c"} {
		s.chmod(name, 0o555)
	}
	s.asOrdinaryUser(exitDone, s.syncArgs()...)
	s.requireWhole()
	for _, name := range []string{"a/d0", "b/d0", "b/d1", "c", "b/d0/sealed", "c/d0/sealed/deep"} {
		mode, _ := s.stat(name)
		require.Equal(t, fs.FileMode(0o555), mode, name)
	}
}

func TestAnothersFolderCostsOnlyWhatGoesIntoIt(t *testing.T) {
	needRoot(t)
	s := newSite(t, 6, 100)
	s.chownToOrdinaryUser()
	require.NoError(t, os.Chown(s.path("b/d0"), 0, 0))
	require.NoError(t, os.Chown(s.path("c"), 0, 0)) // all that c lacks goes into its own subfolders
	require.Contains(t, s.asOrdinaryUser(exitFailed, s.syncArgs("--dry-run")...).stderr, `at "b", "d0/f002": cannot be written`)
	s.requireUntouched()
	require.Len(t, namesOf(t, s.asOrdinaryUser(exitFailed, s.syncArgs("--json")...).stdout).Problems, 1)
	s.give("b", testdir.Tree{"d0/f002": s.union["d0/f002"]})
	s.requireWhole()
}

func TestFilesGetTheGroupThatTheirFolderHandsDown(t *testing.T) {
	needRoot(t)
	const team = 4321
	s := newSite(t, 6, 100)
	s.give("a", testdir.Tree{"d0/sub/x": "x"})
	s.chownToOrdinaryUser()
	require.NoError(t, os.Chown(s.path("b/d0"), ordinaryID, team))
	s.chmod("b/d0", 0o770|fs.ModeSetgid)
	s.asOrdinaryUser(exitDone, s.syncArgs()...)
	s.requireWhole()
	for name, group := range map[string]uint32{"b/d0/f002": team, "b/d0/sub": team, "b/d0/sub/x": team, "b/d1/f005": ordinaryID} {
		_, st := s.stat(name)
		require.Equal(t, group, st.Gid, name)
	}
}

func TestHealedFileSaysWhatItHasLost(t *testing.T) {
	needRoot(t)
	s, reference := damagedSite(t)
	s.chownToOrdinaryUser()
	require.NoError(t, os.Chown(s.path("a/image"), 7, 8))
	s.chmod("a/image", 0o755|fs.ModeSetuid)
	lost := []string{"its owner 7 (operation not permitted)", "its group 8 (", "its setuid bit (it has another owner now)"}
	const capNetRaw = "\x01\x00\x00\x02\x00\x20\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00"
	if syscall.Setxattr(s.path("a/image"), "security.capability", []byte(capNetRaw), 0) == nil {
		lost = append(lost, "its capabilities (operation not permitted)")
	}
	o := s.asOrdinaryUser(exitDone, s.syncArgs("--reference", reference)...)
	s.requireWhole()
	for _, what := range lost {
		require.Contains(t, o.stderr, `at "a", "image": it is healed, but has lost `+what)
	}
	mode, _ := s.stat("a/image")
	require.Equal(t, fs.FileMode(0o755), mode)
}
