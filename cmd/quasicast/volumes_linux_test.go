package main

import (
	"io/fs"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"example.com/quasicast/internal/testkit/testdir"
)

// tool runs a program that sets up a test, and skips the test where that cannot be done.
func (s *site) tool(args ...string) string {
	s.Helper()
	output, err := exec.CommandContext(s.Context(), args[0], args[1:]...).CombinedOutput()
	if err != nil {
		s.Skipf("%s: %v: %s", args[0], err, output)
	}
	return strings.TrimSpace(string(output))
}

// mount runs a command whose last argument is a folder of the site, until the test ends.
func (s *site) mount(name string, args ...string) {
	s.Helper()
	if os.Geteuid() != 0 || testing.Short() {
		s.Skip("mounting needs root, and is not short")
	}
	require.NoError(s, os.MkdirAll(s.path(name), 0o755))
	s.tool(append(args, s.path(name))...)
	s.Cleanup(func() { require.NoError(s, syscall.Unmount(s.path(name), syscall.MNT_DETACH)) })
}

func (s *site) mountMemory(name, size string) {
	s.mount(name, "mount", "-t", "tmpfs", "-o", "mode=755,size="+size, "none")
}

func (s *site) mountExFAT(name string) {
	image := testdir.Write(s, s.TempDir(), testdir.Tree{"image": ""}) + "/image"
	require.NoError(s, os.Truncate(image, 16<<20))
	s.tool("mkfs.exfat", image)
	device := s.tool("losetup", "--find", "--show", image)
	s.Cleanup(func() { require.NoError(s, exec.Command("losetup", "--detach", device).Run()) })
	s.mount(name, "mount.exfat-fuse", device)
}

func TestSyncWritesBelowMountPoints(t *testing.T) {
	s := newSite(t, 6, 100)
	s.give("a", testdir.Tree{"volume/sub/x": testdir.Random(1, 200000), "bound/y": "y"})
	s.give("b", testdir.Tree{"copy": s.union["volume/sub/x"]})
	s.mountMemory("b/volume", "4m")
	s.mount("b/bound", "mount", "--bind", t.TempDir()) // the same device, but a rename cannot cross the mount point
	succeed(t, "", s.syncArgs()...)
	s.requireWhole()
}

func TestRoomIsCheckedFirst(t *testing.T) {
	s := newSite(t, 0, 0)
	s.mountMemory("b", "1m")
	s.give("a", testdir.Tree{"big": testdir.Random(1, 2<<20), "holes": string(make([]byte, 2<<20)), "small": "fits"})
	fails(t, exitFailed, `at "b", "big": cannot be written: too little room: it needs 2.0 MiB`, s.syncArgs("--dry-run")...)
	s.requireUntouched()
	fails(t, exitFailed, "too little room", s.syncArgs()...)
	s.own["b"], s.own["c"] = testdir.Tree{"holes": s.union["holes"], "small": "fits"}, s.union
	s.requireUntouched()
}

func TestReadOnlyMountCanSend(t *testing.T) {
	s := newSite(t, 6, 100)
	s.mount("a", "mount", "-o", "bind,ro", s.path("a"))
	succeed(t, "", s.syncArgs("--send-only", "a")...)
	s.own["b"], s.own["c"] = s.union, s.union
	s.requireUntouched()
	fails(t, exitFailed, "read-only file system", s.syncArgs()...)
}

func TestNamesThatExFATCannotHoldAreConflicts(t *testing.T) {
	s := newSite(t, 0, 0)
	s.mountExFAT("b")
	good := testdir.Tree{"plain": "1", "d/caf\u00e9": "2"}
	s.give("a", good)
	s.give("a", testdir.Tree{"README": "3", "Readme": "4", "Docs/x": "5", "docs/y": "6", "d/what?": "7", "12:30": "8"})
	for _, flags := range [][]string{{"--json", "--dry-run"}, {"--json"}} {
		var paths []string
		for _, c := range namesOf(t, fails(t, exitFailed, "cannot hold", s.syncArgs(flags...)...).stdout).Conflicts {
			paths = append(paths, c.Path)
		}
		require.Equal(t, []string{"12:30", "Docs", "README", "Readme", "d/what?", "docs"}, paths)
		s.requireUntouched()
	}
	fails(t, exitFailed, "cannot hold", s.syncArgs("--keep-going")...)
	s.own["b"], s.own["c"] = good, s.union
	s.requireUntouched()
}

func TestFilesFromExFATGetTheUmask(t *testing.T) {
	s := newSite(t, 0, 0)
	s.mountExFAT("a")
	s.give("a", testdir.Tree{"DCIM/photo": "1"})
	defer syscall.Umask(syscall.Umask(0o027))
	succeed(t, "", s.syncArgs()...)
	for name, want := range map[string]fs.FileMode{"b/DCIM": 0o750, "b/DCIM/photo": 0o640} {
		mode, _ := s.stat(name)
		require.Equal(t, want, mode, name)
	}
}

func TestMountThatRefusesModesAndTimes(t *testing.T) {
	s := newSite(t, 6, 100)
	s.give("a", testdir.Tree{"new/x": "x"})
	s.chownToOrdinaryUser()
	// Only a file's owner may set its time, and here root seems to own all.
	s.mount("b", "bindfs", "--force-user=root", "--perms=a+rwX", "--chmod-deny", s.path("b"))
	s.asOrdinaryUser(exitDone, s.syncArgs()...)
	s.requireWhole()
}

func TestFilesGetTheirFoldersDefaultACL(t *testing.T) {
	s := newSite(t, 6, 100)
	s.give("a", testdir.Tree{"d0/sub/x": "x"})
	s.tool("setfacl", "--default", "--modify", "group:4321:rwx", s.path("b/d0"))
	succeed(t, "", s.syncArgs()...)
	for name, want := range map[string]bool{"b/d0/f002": true, "b/d0/sub/x": true, "b/d1/f005": false} {
		require.Equal(t, want, strings.Contains(s.tool("getfacl", "--numeric", s.path(name)), "group:4321:rwx"), name)
	}
}

func TestLookAlikeNamesGetAWarning(t *testing.T) {
	s := newSite(t, 0, 0)
	s.give("a", testdir.Tree{"caf\u00e9": "1"})
	s.give("b", testdir.Tree{"cafe\u0301": "2"})
	require.Contains(t, succeed(t, "", s.syncArgs()...), `warning: "cafe\u0301" and "caf\u00e9" differ only in`)
	s.requireWhole()
}

func TestBackupOnAnotherVolume(t *testing.T) {
	s, reference := damagedSite(t)
	s.mountMemory("old", "1200k") // room for two of the three
	s.chmod("a/image", 0o640)
	args := s.syncArgs("--reference", reference, "--backup", s.path("old"))
	fails(t, exitFailed, "cannot be backed up: no space left on device", args...)
	kept := testdir.Read(t, s.path("old"))
	for user, own := range s.own {
		require.True(t, string(s.read(user+"/image")) == own["image"] || kept[user+"/image"] == own["image"], user)
	}
	s.tool("mount", "-o", "remount,size=2m", s.path("old"))
	succeed(t, "", args...)
	s.requireWhole()
	testdir.Equal(t, testdir.Tree{"a/image": s.own["a"]["image"], "b/image": s.own["b"]["image"], "c/image": s.own["c"]["image"]}, s.path("old"))
	mode, _ := s.stat("old/a/image")
	require.EqualValues(t, 0o640, mode)
}

func TestMirrorDoesNotEmptyAMountPoint(t *testing.T) {
	s := newSite(t, 0, 0)
	s.give("a", testdir.Tree{"photos/p": "precious"})
	s.mount("b/view", "mount", "--bind", s.path("a/photos"))
	for _, atSource := range []testdir.Tree{nil, {"view/": ""}} {
		s.give("a", atSource)
		for _, more := range [][]string{{"--dry-run"}, nil} {
			fails(t, exitFailed, `it is not removed, since "view" is a mount point`, s.syncArgs(append(more, "--source", "a", "--mirror")...)...)
		}
		testdir.Equal(t, s.union, s.path("a"))
		testdir.Equal(t, testdir.Tree{"photos/p": "precious", "view/p": "precious"}, s.path("b"))
	}
}

// A bind mount gives b's photos a second path, which the source lacks.
func TestMirrorNoticesThatAnExtraNameIsAWantedOne(t *testing.T) {
	for ownVolume, want := range map[bool]string{false: `"view" is a mount point that may show`, true: `"photos/p": changed since`} {
		s := newSite(t, 0, 0)
		s.give("a", testdir.Tree{"photos/p": "precious", "photos/.keep": "", "view/.keep": ""})
		if ownVolume {
			s.mountMemory("b/photos", "1m")
		}
		s.give("b", testdir.Tree{"photos/p": "precious", "photos/.keep": ""})
		s.mount("b/view", "mount", "--bind", s.path("b/photos"))
		fails(t, exitFailed, want, "sync", s.path("a"), s.path("b"), "--source", "a", "--mirror")
		if !ownVolume {
			require.FileExists(t, s.path("b/photos/p"))
		}
	}
}

func TestMirrorRemovesOnAnotherVolume(t *testing.T) {
	s := newSite(t, 0, 0)
	s.give("a", testdir.Tree{"volume/x": "1"})
	s.mountMemory("b/volume", "1m")
	s.give("b", testdir.Tree{"volume/extra": "2"})
	succeed(t, "", s.syncArgs("--source", "a", "--mirror")...)
	testdir.Equal(t, testdir.Tree{"volume/x": "1"}, s.path("b"))
}
