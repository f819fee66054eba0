package main

import (
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"example.com/quasicast/internal/testkit/netlab"
)

// These benchmarks need root, udpcast and uftp. Run them with -benchtime 1x.

var multicastTools = []string{"quasicast", "uftp", "udpcast"}

// BenchmarkMulticast measures bytes, time and the use of a link, with loss of single datagrams.
func BenchmarkMulticast(b *testing.B) {
	for _, c := range []struct {
		placement      string
		megabits, loss int
	}{
		{"3copies", 100, 0}, {"3copies", 100, 5}, {"3copies", 0, 0}, {"lacks10", 100, 0}, {"lacks10", 0, 0},
	} {
		link := map[int]string{0: "unlimited", 100: "100Mbit"}[c.megabits]
		for _, tool := range multicastTools {
			b.Run(fmt.Sprintf("placement=%s/link=%s/loss=%d%%/impl=%s", c.placement, link, c.loss, tool), func(b *testing.B) {
				s := threeCopies(b, 100)
				if c.placement == "lacks10" {
					s = tenthLacking(b, 64<<10)
				}
				for range b.N {
					lab := netlab.New(b, s.hosts, otherTools...)
					if c.megabits > 0 {
						lab.Throttle(c.megabits * 1e6)
					}
					switch {
					case c.loss == 0:
					case tool == "udpcast" || tool == "uftp":
						// udpcast waits for ever if its greeting is lost, so the other tools lose only data.
						loseOnAll(lab, c.loss, "meta length > 1400")
					default:
						loseOnAll(lab, c.loss, netlab.Everything)
					}
					elapsed, _ := s.send(b, lab, tool, c.megabits)
					b.ReportMetric(float64(lab.Sent())/(1<<20), "MiB-sent")
					b.ReportMetric(s.lacked()/(1<<20), "MiB-lacked")
					b.ReportMetric(elapsed.Seconds(), "s")
					if c.megabits > 0 {
						b.ReportMetric(8*float64(lab.Carried())/elapsed.Seconds()/float64(c.megabits)/1e4, "link-%")
					}
				}
				b.ReportMetric(0, "ns/op")
			})
		}
	}
}

// BenchmarkMulticastRate sends 512 MiB from one host to another, in memory, over a link with offload.
func BenchmarkMulticastRate(b *testing.B) {
	inMemory(b)
	s := oneHolder(b, 2, 8, 64<<20)
	// udpcast often does not finish here.
	for _, tool := range []string{"quasicast", "uftp"} {
		b.Run("data=512MiB/impl="+tool, func(b *testing.B) {
			for range b.N {
				lab := netlab.New(b, s.hosts, otherTools...)
				lab.Offload()
				whole, transfer := s.send(b, lab, tool, unlimitedSpeed)
				b.ReportMetric(whole.Seconds(), "s")
				b.ReportMetric(s.lacked()/1e9/transfer.Seconds(), "GB/s")
			}
			b.ReportMetric(0, "ns/op")
		})
	}
}

// BenchmarkMulticastFairness measures what a TCP flow keeps of a link of 100 Mbit/s
// with a queue of 50 ms. The link is a channel that all hosts share, or a switch's port.
func BenchmarkMulticastFairness(b *testing.B) {
	s := oneHolder(b, 3, 1, 32<<20)
	for _, queue := range []string{"channel", "port"} {
		for _, control := range []string{"CUBIC", "BBR"} {
			for _, tool := range multicastTools {
				b.Run(fmt.Sprintf("queue=%s/TCP=%s/impl=%s", queue, control, tool), func(b *testing.B) {
					for range b.N {
						lab := netlab.New(b, s.hosts+1, otherTools...)
						share := shareOfTCP(lab, queue, control, func() { s.send(b, lab, tool, adaptiveSpeed) })
						b.ReportMetric(100*share, "TCP-%")
					}
					b.ReportMetric(0, "ns/op")
				})
			}
		}
	}
}

// shareOfTCP runs a flow from the fourth host to the third, and returns its share of
// the link while the first host sends the middle four fifths of its bytes in transfer.
func shareOfTCP(lab *netlab.Lab, queue, control string, transfer func()) float64 {
	const rate, backlog = 100e6, 50 * time.Millisecond
	carried := lab.Carried
	if queue == "port" {
		lab.Hosts[2].Throttle(rate, backlog)
		carried = lab.Hosts[2].Received
	} else {
		lab.ThrottleWithQueue(rate, backlog)
	}
	flow := lab.Hosts[3].Flow(lab.Hosts[2], map[string]string{"CUBIC": "cubic", "BBR": "bbr"}[control])
	time.Sleep(time.Second / 2)

	type counters struct{ sent, tcp, carried int64 }
	var history []counters
	var sampler sync.WaitGroup
	done := make(chan struct{})
	sampler.Go(func() {
		for tick := time.Tick(20 * time.Millisecond); ; {
			select {
			case <-tick:
				history = append(history, counters{lab.Hosts[0].Sent(), flow.Received(), carried()})
			case <-done:
				return
			}
		}
	})
	func() {
		defer sampler.Wait()
		defer close(done)
		transfer()
	}()
	at := func(tenths int64) counters {
		total := history[len(history)-1].sent
		return history[slices.IndexFunc(history, func(c counters) bool { return 10*c.sent >= tenths*total })]
	}
	const frame, segment = 1514.0, 1448.0
	return float64(at(9).tcp-at(1).tcp) * frame / segment / float64(at(9).carried-at(1).carried)
}

// BenchmarkMulticastSlowLink sends 4 MiB over 6 Mbit/s with a queue of two seconds.
// No tool is told that rate.
func BenchmarkMulticastSlowLink(b *testing.B) {
	s := oneHolder(b, 3, 16, 256<<10)
	for _, tool := range multicastTools {
		b.Run("tool="+tool, func(b *testing.B) {
			for range b.N {
				lab := netlab.New(b, s.hosts, otherTools...)
				lab.Hosts[2].Throttle(6e6, 2*time.Second)
				elapsed, _ := s.send(b, lab, tool, adaptiveSpeed)
				b.ReportMetric(elapsed.Seconds(), "s")
				b.ReportMetric(float64(lab.Sent())/s.lacked(), "sent/data")
			}
			b.ReportMetric(0, "ns/op")
		})
	}
}
