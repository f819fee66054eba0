package main

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/cespare/xxhash/v2"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/internal/manifest"
	"example.com/quasicast/internal/testkit/netlab"
	"example.com/quasicast/internal/testkit/testdir"
)

// A fleet is hosts with copies of one image.
type fleet struct {
	image     []byte
	good      string   // a folder with a whole copy, for the tools that need one
	reference string   // its inventory
	dirs      []string // by host
}

const imageName = "image"

func newFleet(tb testing.TB, hosts, size int) *fleet {
	tree := testdir.Tree{imageName: testdir.Random(1, size)}
	f := &fleet{image: []byte(tree[imageName]), good: testdir.Write(tb, tb.TempDir(), tree), reference: filepath.Join(tb.TempDir(), "reference")}
	succeed(tb, "", "inventory", f.good, "-o", f.reference)
	for range hosts {
		f.dirs = append(f.dirs, tb.TempDir())
		require.NoError(tb, os.WriteFile(filepath.Join(f.dirs[len(f.dirs)-1], imageName), f.image, 0o644))
	}
	return f
}

// damage overwrites another hundredth of the pieces on each host, and returns the bytes that each then lacks.
func (f *fleet) damage(tb testing.TB) (lacked int) {
	pieces := rand.New(rand.NewPCG(1, 2)).Perm(len(f.image) / manifest.LargestPiece)
	each := (len(pieces) + 99) / 100
	for host, dir := range f.dirs {
		file, err := os.OpenFile(filepath.Join(dir, imageName), os.O_WRONLY, 0)
		require.NoError(tb, err)
		for _, piece := range pieces[host*each:][:each] {
			_, err := file.WriteAt([]byte(testdir.Random(2+piece, manifest.LargestPiece)), int64(piece)*manifest.LargestPiece)
			require.NoError(tb, err)
		}
		require.NoError(tb, file.Close())
	}
	return each * manifest.LargestPiece
}

func (f *fleet) verify(tb testing.TB) {
	got := make([]byte, len(f.image)+1)
	for host, dir := range f.dirs {
		file, err := os.Open(filepath.Join(dir, imageName))
		require.NoError(tb, err)
		n, err := io.ReadFull(file, got)
		require.ErrorIs(tb, err, io.ErrUnexpectedEOF)
		require.NoError(tb, file.Close())
		require.True(tb, bytes.Equal(f.image, got[:n]), "host %d is not healed", host)
	}
}

func (f *fleet) join(tb testing.TB, lab *netlab.Lab, flags ...string) *labJoin {
	return joinOnHosts(tb, lab, f.dirs, false, nil, append(flags, "--reference", f.reference)...).requireNoFallback(tb)
}

// rsync returns how long it takes all hosts at once to fetch from a daemon on source.
func (f *fleet) rsync(tb testing.TB, lab *netlab.Lab, source *netlab.Host) time.Duration {
	config := filepath.Join(tb.TempDir(), "rsyncd.conf")
	require.NoError(tb, os.WriteFile(config, fmt.Appendf(nil,
		"use chroot = no\nuid = %d\nreverse lookup = no\nlisten backlog = 128\nlog file = /dev/null\n[good]\npath = %s\n", os.Getuid(), f.good), 0o600))
	daemon, clients := newProcessGroup(tb), newProcessGroup(tb)
	defer daemon.kill()
	daemon.start(source, "rsync", "--daemon", "--no-detach", "--address", source.IPv4.String(), "--config", config)
	source.AwaitPort("tcp", 873)
	start := time.Now()
	for i, dir := range f.dirs {
		clients.start(lab.Hosts[i], "rsync", "--inplace", "--no-whole-file", "--checksum",
			fmt.Sprintf("rsync://%v/good/%s", source.IPv4, imageName), dir)
	}
	clients.wait()
	return time.Since(start)
}

// uftp returns how long it takes source to send the whole image to all.
func (f *fleet) uftp(tb testing.TB, lab *netlab.Lab, source *netlab.Host) time.Duration {
	hosts := lab.Hosts[:len(f.dirs)]
	defer startUftpd(tb, hosts, f.dirs).kill()
	start := time.Now()
	sendByUftp(tb, source, hosts, filepath.Join(f.good, imageName), unlimitedSpeed)
	return time.Since(start)
}

// This is the README's example.
func TestMulticastHealsAFleet(t *testing.T) {
	t.Parallel()
	lab := netlab.New(t, 12)
	f := newFleet(t, len(lab.Hosts), 101*manifest.LargestPiece)
	lacked := float64(f.damage(t))
	var damaged []uint64
	for _, dir := range f.dirs {
		damaged = append(damaged, xxhash.Sum64String(testdir.Read(t, dir)[imageName]))
	}
	backup := t.TempDir()
	j := f.join(t, lab, "--backup", backup)
	f.verify(t)
	var kept []uint64
	for _, content := range testdir.Read(t, backup) {
		kept = append(kept, xxhash.Sum64String(content))
	}
	assert.ElementsMatch(t, damaged, kept)
	// A sender learns nothing from its own packet, so one more is needed.
	assert.InDelta(t, lacked+manifest.LargestPiece, j.reports[0].Bytes, 1000)
	assert.Less(t, j.wire, lacked*float64(len(f.dirs))/2, "plain copies would take twice that")
}

// BenchmarkHealFleet heals an image of 256 MiB on 20 hosts, in memory. rsync and uftp
// get one host more, with a good copy. It needs root, those two, and 11 GiB of
// memory. Run it with -benchtime 1x.
func BenchmarkHealFleet(b *testing.B) {
	const hosts = 20
	inMemory(b)
	f := newFleet(b, hosts, 256<<20)
	for _, tool := range []string{"quasicast", "rsync", "uftp"} {
		b.Run("tool="+tool, func(b *testing.B) {
			for range b.N {
				lab := netlab.New(b, hosts+1, "rsync", "uftp", "uftpd")
				lacked := float64(f.damage(b))
				var elapsed time.Duration
				switch tool {
				case "rsync":
					elapsed = f.rsync(b, lab, lab.Hosts[hosts])
				case "uftp":
					elapsed = f.uftp(b, lab, lab.Hosts[hosts])
				default:
					j := f.join(b, lab)
					elapsed = j.elapsed
					b.ReportMetric(j.reports[0].Bytes/lacked, "coded/lacked")
				}
				b.ReportMetric(float64(lab.Sent())/(1<<20), "MiB-sent")
				b.ReportMetric(elapsed.Seconds(), "s")
				f.verify(b)
			}
			b.ReportMetric(0, "ns/op")
		})
	}
}
