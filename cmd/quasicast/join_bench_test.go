//go:build linux

package main

import (
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// BenchmarkJoinMemory runs real processes on folders with three copies of each
// of 640 files, and reports the peak resident memory of the peer that plans and
// runs the server, and the highest of the others. Run it with -benchtime 1x; the
// largest case needs 15 GiB of disk.
func BenchmarkJoinMemory(b *testing.B) {
	const files = 640
	for _, c := range []struct {
		peers, mebibytes int
		size             string
	}{{5, 512, "512MiB"}, {5, 5120, "5GiB"}, {20, 256, "256MiB"}} {
		b.Run(fmt.Sprintf("peers=%d/data=%s", c.peers, c.size), func(b *testing.B) {
			for range b.N {
				root := b.TempDir()
				dirs := replicatedFolders(b, root, c.peers, files, int64(c.mebibytes)<<20/files)
				start, count := time.Now(), strconv.Itoa(c.peers)
				host := startJoin(b, dirs[0], "--peers", count, "--listen", "127.0.0.1:0")
				peers := append([]*joiner{host}, startJoins(b, dirs[1:], "--peers", count, "--nats", host.addr(b))...)
				peaks := watchMemory(peers)
				b.ReportMetric(time.Since(start).Seconds(), "s")
				b.ReportMetric(peaks[0], "server-peer-MiB")
				b.ReportMetric(slices.Max(peaks[1:]), "peer-MiB")
				allSucceed(b, peers...)
				for _, dir := range dirs[1:] {
					require.NoError(b, exec.Command("diff", "-rq", dirs[0], dir).Run())
				}
				require.NoError(b, os.RemoveAll(root))
			}
			b.ReportMetric(0, "ns/op")
		})
	}
}

// replicatedFolders makes the copies as hard links.
func replicatedFolders(b *testing.B, root string, peers, files int, size int64) (dirs []string) {
	for i := range peers {
		dirs = append(dirs, filepath.Join(root, fmt.Sprint("p", i)))
		require.NoError(b, os.Mkdir(dirs[i], 0o755))
	}
	random := rand.NewChaCha8([32]byte{1})
	for i := range files {
		holders := rand.New(random).Perm(peers)[:3]
		file, err := os.Create(filepath.Join(dirs[holders[0]], strconv.Itoa(i)))
		require.NoError(b, err)
		_, err = io.CopyN(file, random, size)
		require.NoError(b, err)
		require.NoError(b, file.Close())
		for _, h := range holders[1:] {
			require.NoError(b, os.Link(file.Name(), filepath.Join(dirs[h], strconv.Itoa(i))))
		}
	}
	return dirs
}

// watchMemory returns each process's peak in MiB, when all have ended.
func watchMemory(peers []*joiner) []float64 {
	peaks := make([]float64, len(peers))
	for running := true; running; time.Sleep(20 * time.Millisecond) {
		running = false
		for i, j := range peers {
			if peak, ok := peakMiB(j.cmd); ok {
				peaks[i], running = peak, true
			}
		}
	}
	return peaks
}
