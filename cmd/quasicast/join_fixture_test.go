package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"example.com/quasicast/internal/testkit/testdir"
	"example.com/quasicast/store"
)

// joinTimeout bounds every wait of these tests. None should come near it.
const joinTimeout = 2 * time.Minute

// parallelUnlessShort marks a test as parallel, and skips it under -short, as it starts many processes.
func parallelUnlessShort(t *testing.T) {
	if testing.Short() {
		t.Skip("starts many processes")
	}
	t.Parallel()
}

// A joiner is a process that runs quasicast join.
type joiner struct {
	cmd            *exec.Cmd
	stdout, stderr syncBuffer
	done           chan struct{}
}

type syncBuffer struct {
	mu sync.Mutex
	b  bytes.Buffer
}

func (s *syncBuffer) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.b.Write(p)
}

func (s *syncBuffer) String() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.b.String()
}

// startJoin joins under the folder's base name. Arguments such as NAME=value go
// to the environment, and flags override the defaults here.
func startJoin(t testing.TB, dir string, args ...string) *joiner {
	return newJoiner(t, dir, args...).start(t)
}

func newJoiner(t testing.TB, dir string, args ...string) *joiner {
	flags := []string{"join", dir, "--name", filepath.Base(dir), "--group", "g", "--peers", "3", "--json", "-v"}
	env := []string{tokenVariable + "=", "NATS_USER=", "NATS_PASSWORD=", "NATS_TOKEN=", "NATS_CREDS=", "NATS_URL="}
	for _, arg := range args {
		if strings.Contains(arg, "=") && arg[0] >= 'A' && arg[0] <= 'Z' {
			env = append(env, arg)
		} else {
			flags = append(flags, arg)
		}
	}
	j := &joiner{cmd: command(t, flags...), done: make(chan struct{})}
	j.cmd.Env, j.cmd.Stdout, j.cmd.Stderr = append(j.cmd.Env, env...), &j.stdout, &j.stderr
	return j
}

func (j *joiner) start(t testing.TB) *joiner {
	require.NoError(t, j.cmd.Start())
	go func() { _ = j.cmd.Wait(); close(j.done) }()
	t.Cleanup(j.kill)
	return j
}

func startJoins(t testing.TB, dirs []string, args ...string) (all []*joiner) {
	for _, dir := range dirs {
		all = append(all, startJoin(t, dir, args...))
	}
	return all
}

// startGroup starts a peer for each folder. The first runs the server. Each
// process may be altered before it starts.
func startGroup(t testing.TB, dirs []string, alter func(i int, cmd *exec.Cmd), args ...string) (all []*joiner) {
	where := []string{"--listen", "127.0.0.1:0"}
	for i, dir := range dirs {
		j := newJoiner(t, dir, slices.Concat([]string{"--peers", strconv.Itoa(len(dirs))}, where, args)...)
		if alter != nil {
			alter(i, j.cmd)
		}
		if all = append(all, j.start(t)); i == 0 {
			where = []string{"--nats", j.addr(t)}
		}
	}
	return all
}

// withFlags gives more flags to one peer of a group.
func withFlags(peer int, flags ...string) func(int, *exec.Cmd) {
	return func(i int, cmd *exec.Cmd) {
		if i == peer {
			cmd.Args = append(cmd.Args, flags...)
		}
	}
}

// peerFolders makes the folders a, b, c and so on.
func peerFolders(t testing.TB, trees ...testdir.Tree) (dirs []string) {
	root := t.TempDir()
	for i, tree := range trees {
		dirs = append(dirs, testdir.Write(t, filepath.Join(root, string(rune('a'+i))), tree))
	}
	return dirs
}

func (j *joiner) kill() {
	_ = j.cmd.Process.Kill() // it may have ended
	<-j.done
}

func (j *joiner) exits(t testing.TB, status int) {
	t.Helper()
	select {
	case <-j.done:
	case <-time.After(joinTimeout):
		require.FailNow(t, "join hangs", j.stderr.String())
	}
	require.Equal(t, status, j.cmd.ProcessState.ExitCode(), j.stderr.String())
}

// awaitLog waits for a pattern on standard error, and returns its last group.
func (j *joiner) awaitLog(t testing.TB, pattern string) string {
	t.Helper()
	re := regexp.MustCompile(pattern)
	for deadline := time.Now().Add(joinTimeout); time.Now().Before(deadline); time.Sleep(5 * time.Millisecond) {
		select {
		case <-j.done:
			deadline = time.Time{}
		default:
		}
		if match := re.FindStringSubmatch(j.stderr.String()); match != nil {
			return match[len(match)-1]
		}
	}
	require.FailNow(t, "join does not say "+pattern, j.stderr.String())
	return ""
}

// addr returns where the embedded server listens.
func (j *joiner) addr(t testing.TB) string { return j.awaitLog(t, `listening \(url: \w+://(.*)\)`) }

// joinOutput is a part of the JSON report.
type joinOutput struct {
	Users, Segments, Uncoded, Broadcasts, Optimum, Files int
	Senders                                              map[string]int
	Bytes                                                int64
	UncodedBytes                                         int64 `json:"uncoded_bytes"`
	BytesSent                                            int64 `json:"bytes_sent"`
	BytesReceived                                        int64 `json:"bytes_received"`
	Rounds, Absent                                       int
	AllSkipped                                           int `json:"all_skipped"`
	Verified                                             bool
	Skipped, Replacements, Removals                      map[string][]string
	LookAlikes                                           [][]string `json:"look_alikes"`
	Conflicts                                            []store.Conflict
	Problems                                             []store.Problem
}

// allSucceed returns the peers' reports.
func allSucceed(t testing.TB, peers ...*joiner) []joinOutput {
	t.Helper()
	return allReport(t, exitDone, "", peers...)
}

// allReport returns the reports of peers that end with a status, and say some
// words on standard error. The reports must agree in what all peers know.
func allReport(t testing.TB, status int, words string, peers ...*joiner) []joinOutput {
	t.Helper()
	reports := make([]joinOutput, len(peers))
	for i, j := range peers {
		j.exits(t, status)
		require.Contains(t, j.stderr.String(), words)
		require.NoError(t, json.Unmarshal([]byte(j.stdout.String()), &reports[i]), j.stderr.String())
		common := reports[i]
		common.BytesSent, common.BytesReceived, common.Skipped = reports[0].BytesSent, reports[0].BytesReceived, reports[0].Skipped
		require.Equal(t, reports[0], common)
	}
	return reports
}

func allFail(t testing.TB, words string, peers ...*joiner) {
	t.Helper()
	for _, j := range peers {
		j.exits(t, exitFailed)
		require.Contains(t, j.stderr.String(), words)
		require.Empty(t, j.stdout.String())
	}
}

// A trio is the folders a, b and c, which each lack a third of the files.
type trio struct {
	dirs []string
	all  testdir.Tree
}

const trioFileSize = 64 << 10

func newTrio(t testing.TB, seed, files int) trio {
	root, tr := t.TempDir(), trio{all: testdir.Tree{}}
	for i := range files {
		tr.all[fmt.Sprintf("%d-%03d", seed, i)] = testdir.Random(1000*seed+i, trioFileSize)
	}
	for k, name := range []string{"a", "b", "c"} {
		own := testdir.Tree{}
		for i := range files {
			if path := fmt.Sprintf("%d-%03d", seed, i); i%3 != k {
				own[path] = tr.all[path]
			}
		}
		tr.dirs = append(tr.dirs, testdir.Write(t, filepath.Join(root, name), own))
	}
	return tr
}

func (tr trio) requireWhole(t testing.TB) {
	t.Helper()
	for _, dir := range tr.dirs {
		testdir.Equal(t, tr.all, dir)
	}
}

// lacked counts the files that a folder does not have.
func (tr trio) lacked(dirs ...string) (n int) {
	for path := range tr.all {
		if slices.ContainsFunc(dirs, func(dir string) bool { _, err := os.Stat(filepath.Join(dir, path)); return err != nil }) {
			n++
		}
	}
	return n
}
