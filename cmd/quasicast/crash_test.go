//go:build unix

package main

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"example.com/quasicast/internal/testkit/testdir"
)

// requireSound checks what must hold whenever a process dies: each folder has
// its own files, and any other name that is no working file has its right bytes.
func (s *site) requireSound() {
	for user, own := range s.own {
		got := testdir.Read(s, s.path(user))
		for name := range own {
			require.Contains(s, got, name)
		}
		for name, content := range got {
			if want, ok := s.union[name]; !strings.HasPrefix(name, ".quasicast") {
				require.True(s, ok && want == content, "%s/%s", user, name)
			}
		}
	}
}

// waitForNames waits until at least n names match a pattern under the site.
func (s *site) waitForNames(pattern string, n int) {
	require.Eventually(s, func() bool {
		names, _ := filepath.Glob(s.path(pattern))
		return len(names) >= n
	}, time.Minute, 200*time.Microsecond)
}

func TestSignalDuringDecode(t *testing.T) {
	for _, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGINT} {
		t.Run(signal.String(), func(t *testing.T) {
			s := newSite(t, 18, 200000)
			s.prepare("--generation", "6")
			// The pipe stays open, so the process waits with part of its work done.
			half := s.read("b.pkt")
			cmd := command(t, s.decodeArgs("a", s.path("c.pkt"), "-")...)
			var stderr bytes.Buffer
			cmd.Stderr = &stderr
			stdin, err := cmd.StdinPipe()
			require.NoError(t, err)
			require.NoError(t, cmd.Start())
			_, err = stdin.Write(half[:len(half)*3/4])
			require.NoError(t, err)
			s.waitForNames("a/.quasicast*/*", 1)
			require.NoError(t, cmd.Process.Signal(signal))
			require.Error(t, cmd.Wait())
			s.requireSound()

			if signal == syscall.SIGINT {
				require.Equal(t, exitFailed, cmd.ProcessState.ExitCode())
				require.Contains(t, stderr.String(), "interrupted")
			}
			require.NoError(t, command(t, s.decodeArgs("a")...).Run())
			testdir.Equal(t, s.union, s.path("a"))
		})
	}
}

func TestInterruptedFileIsResumed(t *testing.T) {
	for _, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGINT} {
		t.Run(signal.String(), func(t *testing.T) {
			const pieces, piped, lacking = 80, 70, 30 // the decoder reads some way ahead
			s := newSite(t, 0, 0)
			s.give("a", testdir.Tree{"big": testdir.Random(1, pieces*pieceBytes)})
			s.prepare()
			packets := s.read("a.pkt")
			cmd := command(t, s.decodeArgs("b", "-")...)
			stdin, err := cmd.StdinPipe()
			require.NoError(t, err)
			require.NoError(t, cmd.Start())
			_, err = stdin.Write(packets[:len(packets)*piped/pieces])
			require.NoError(t, err)
			sync := []string{"sync", s.path("a"), s.path("b"), "--json"}
			require.Eventually(t, func() bool {
				return figuresOf(t, succeed(t, "", append(sync, "--dry-run")...)).Broadcasts <= lacking
			}, time.Minute, 10*time.Millisecond)
			require.NoError(t, cmd.Process.Signal(signal))
			require.Error(t, cmd.Wait())
			require.NoFileExists(t, s.path("b/big"))

			require.GreaterOrEqual(t, lacking, figuresOf(t, succeed(t, "", sync...)).Broadcasts)
			testdir.Equal(t, s.union, s.path("b"))
		})
	}
}

func TestKillDuringSync(t *testing.T) {
	s := newSite(t, 300, 30000)
	for _, names := range []int{601, 650, 750, 850} { // the folders start with 600 files in all, and end with 900
		cmd := command(t, s.syncArgs("--generation", "6")...)
		require.NoError(t, cmd.Start())
		s.waitForNames("?/d?/*", names)
		_ = cmd.Process.Kill() // it may have finished
		_ = cmd.Wait()
		s.requireSound()
	}
	require.NoError(t, command(t, s.syncArgs()...).Run())
	s.requireWhole()
}

// limited makes a process's writes fail beyond some 512-byte blocks in a file.
func limited(t *testing.T, blocks int, args ...string) *exec.Cmd {
	cmd := command(t, args...)
	cmd.Args = append([]string{"sh", "-c", fmt.Sprintf(`ulimit -f %d; exec "$@"`, blocks), "sh"}, cmd.Args...)
	cmd.Path = "/bin/sh"
	return cmd
}

func TestWritesFail(t *testing.T) {
	s := newSite(t, 9, 400000)
	s.prepare()
	packets := s.read("a.pkt")
	for _, blocks := range []int{0, 1, 300} {
		for _, args := range [][]string{s.syncArgs(), s.decodeArgs("b"), {"encode", s.path("plan"), s.path("a"), "-o", s.path("a.pkt")}} {
			cmd := limited(t, blocks, args...)
			output, _ := cmd.CombinedOutput()
			require.Equal(t, exitFailed, cmd.ProcessState.ExitCode(), "%s", output)
			require.Contains(t, string(output), "file too large")
			s.requireUntouched()
		}
	}
	require.Equal(t, packets, s.read("a.pkt"))
	left, _ := filepath.Glob(s.path(".quasicast*"))
	require.Empty(t, left)
	succeed(t, "", s.syncArgs()...)
	s.requireWhole()
}

func TestLinksAreCountedOrCarried(t *testing.T) {
	s := newSite(t, 3, 10)
	require.NoError(t, os.Symlink("d0", s.path("b/link")))
	out := succeed(t, "", s.syncArgs()...)
	require.Contains(t, out, "skipped at b (links, special files, reserved names): link")
	require.True(t, strings.HasSuffix(out, "Left out: 1 skipped name (--links carries symbolic links). All else is verified and on disk.\n"), out)
	require.NoFileExists(t, s.path("a/link"))

	require.Contains(t, succeed(t, "", s.syncArgs("--links")...), "Every folder has every file")
	require.Equal(t, s.union["d0/f002"], string(s.read("a/link/f002")))
	s.requireWhole()
}
