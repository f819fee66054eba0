//go:build linux

package main

import (
	"encoding/binary"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// fill gives each file to two of the site's folders, as hard links.
func (s *site) fill(files int, size int64) {
	random := rand.NewChaCha8([32]byte{1})
	for i := range files {
		name := fmt.Sprintf("d%d/f%d", i/1000, i)
		first, second := s.path(siteUsers[i%3]+"/"+name), s.path(siteUsers[(i+1)%3]+"/"+name)
		require.NoError(s, os.MkdirAll(filepath.Dir(first), 0o755))
		require.NoError(s, os.MkdirAll(filepath.Dir(second), 0o755))
		file, err := os.Create(first)
		require.NoError(s, err)
		_, err = io.CopyN(file, random, size)
		require.NoError(s, err)
		require.NoError(s, file.Close())
		require.NoError(s, os.Link(first, second))
	}
}

// shuffle writes the packets of some files to one file, in random order.
func (s *site) shuffle(to string, from ...string) {
	var packets []*io.SectionReader
	for _, name := range from {
		file, err := os.Open(s.path(name))
		require.NoError(s, err)
		defer file.Close()
		var length [4]byte
		for offset := int64(0); ; {
			if _, err := file.ReadAt(length[:], offset+20); err != nil {
				break
			}
			size := int64(binary.LittleEndian.Uint32(length[:])) + 36
			packets, offset = append(packets, io.NewSectionReader(file, offset, size)), offset+size
		}
	}
	out, err := os.Create(s.path(to))
	require.NoError(s, err)
	for _, i := range rand.New(rand.NewPCG(1, 1)).Perm(len(packets)) {
		_, err = io.Copy(out, packets[i])
		require.NoError(s, err)
	}
	require.NoError(s, out.Close())
}

var highWater = regexp.MustCompile(`VmHWM:\s*(\d+) kB`)

// peakMiB returns the most resident memory that a process has had, if it is still running.
func peakMiB(cmd *exec.Cmd) (peak float64, running bool) {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", cmd.Process.Pid))
	match := highWater.FindSubmatch(status)
	if match == nil {
		return 0, false
	}
	kibibytes, _ := strconv.ParseFloat(string(match[1]), 64)
	return kibibytes / 1024, true
}

// timed runs a process, and reports its seconds and its peak resident memory.
// The peak is sampled, as the one that wait4 gives includes the parent's.
func timed(b *testing.B, name string, cmd *exec.Cmd) {
	syscall.Sync()
	cmd.Stderr = os.Stderr
	start := time.Now()
	require.NoError(b, cmd.Start())
	done := make(chan error)
	go func() { done <- cmd.Wait() }()
	for peak := 0.0; ; {
		select {
		case err := <-done:
			require.NoError(b, err)
			b.ReportMetric(time.Since(start).Seconds(), name+"-s")
			b.ReportMetric(peak, name+"-MiB")
			return
		case <-time.After(5 * time.Millisecond):
			if now, running := peakMiB(cmd); running {
				peak = now
			}
		}
	}
}

// BenchmarkFolders runs real processes on three folders that each lack a third
// of the files. So sync writes the data's size once, as cp -r of a whole folder
// does. Run it with -benchtime 1x; the largest case needs 25 GiB of disk.
func BenchmarkFolders(b *testing.B) {
	for _, c := range []struct {
		name  string
		files int
		size  int64
	}{{"512MiB", 24, 512 << 20 / 24}, {"5GiB", 24, 5 << 30 / 24}, {"100000files", 100000, 1000}} {
		b.Run("data="+c.name, func(b *testing.B) {
			for range b.N {
				s := newSite(b, 0, 0)
				s.fill(c.files, c.size)
				s.prepare()
				s.shuffle("shuffled", "b.pkt", "c.pkt")
				timed(b, "encode", command(b, "encode", s.path("plan"), s.path("a"), "-o", s.path("a.pkt")))
				for name, packets := range map[string][]string{"decode": nil, "shuffled": {s.path("shuffled")}} {
					require.NoError(b, exec.Command("cp", "-rl", s.path("a"), s.path("copy")).Run())
					timed(b, name, command(b, append(s.decodeArgs("copy", packets...), "--name", "a")...))
					require.NoError(b, os.RemoveAll(s.path("copy")))
				}
				for _, path := range append(s.paths(".pkt"), s.path("shuffled")) {
					require.NoError(b, os.Remove(path))
				}
				timed(b, "sync", command(b, s.syncArgs()...))
				timed(b, "cp", exec.Command("cp", "-r", s.path("a"), s.path("copy")))
				start := time.Now()
				syscall.Sync()
				b.ReportMetric(time.Since(start).Seconds(), "cp-flush-s")
				for _, dir := range slices.Delete(s.paths(""), 0, 1) {
					require.NoError(b, exec.Command("diff", "-rq", s.path("a"), dir).Run())
				}
				require.NoError(b, os.RemoveAll(s.top))
			}
			b.ReportMetric(0, "ns/op")
		})
	}
}
