package main

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"example.com/quasicast/internal/testkit/netlab"
)

// twentiethLacking has hosts that each lack a random 5% of 1,000 files of 16 KiB.
func twentiethLacking(tb testing.TB, hosts int) *fileSet {
	return newFileSet(tb, hosts, 1000, 16<<10, func(r *rand.Rand) []int {
		return slices.DeleteFunc(r.Perm(hosts), func(int) bool { return r.IntN(20) == 0 })
	})
}

// BenchmarkManyHosts counts all bytes on the wire while ever more test hosts
// complete their folders, in memory, by multicast. It needs root, udpcast and uftp.
// Run it with -benchtime 1x.
func BenchmarkManyHosts(b *testing.B) {
	// udpcast and uftp are told a rate at which they lose nothing, though all hosts share one machine.
	const megabits = 20
	inMemory(b)
	for _, hosts := range []int{10, 25, 50, 120} {
		for _, impl := range []string{"quasicast", "udpcast", "uftp"} {
			b.Run(fmt.Sprintf("hosts=%d/impl=%s", hosts, impl), func(b *testing.B) {
				s := twentiethLacking(b, hosts)
				for range b.N {
					lab := netlab.New(b, hosts, otherTools...)
					before := lab.Sent()
					if impl == "quasicast" {
						j := s.join(b, lab, nil).requireNoFallback(b)
						b.ReportMetric(j.elapsed.Seconds(), "s")
						b.ReportMetric(j.reports[0].Bytes/(1<<20), "MiB-packets")
					} else {
						elapsed, _ := s.send(b, lab, impl, megabits)
						b.ReportMetric(elapsed.Seconds(), "s")
					}
					b.ReportMetric(float64(lab.Sent()-before)/(1<<20), "MiB-sent")
				}
				b.ReportMetric(0, "ns/op")
			})
		}
	}
}

// BenchmarkJoinRate moves one file of 512 MiB between two test hosts through
// NATS, with a token, and with both folders in memory. It needs root. Run it
// with -benchtime 1x.
func BenchmarkJoinRate(b *testing.B) {
	inMemory(b)
	s := oneHolder(b, 2, 1, 512<<20)
	s.viaNATS = true
	b.Run("data=512MiB", func(b *testing.B) {
		for range b.N {
			lab := netlab.New(b, s.hosts)
			lab.Offload()
			j := s.join(b, lab, nil)
			b.ReportMetric(j.elapsed.Seconds(), "s")
			b.ReportMetric(s.lacked()/j.reports[1].TransferSeconds/1e9, "GB/s")
		}
		b.ReportMetric(0, "ns/op")
	})
}
