package main

import (
	"bytes"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"example.com/quasicast/internal/testkit/netlab"
)

func TestMulticastThreeCopies(t *testing.T) {
	lab := netlab.New(t, 5)
	s := threeCopies(t, 100)
	lossless := s.join(t, lab, nil).requireNoFallback(t)
	t.Logf("no loss: %.3f of the data's size", lossless.wire/s.lacked())
	assert.LessOrEqual(t, lossless.wire/s.lacked(), 0.60)
	assert.Greater(t, lossless.wire, lossless.reports[0].Bytes, "the counters see the packets")
	for i, r := range lossless.reports {
		assert.Contains(t, lossless.logs[i].String(), fmt.Sprint(r.Multicast.SocketBuffer))
		assert.Contains(t, lossless.logs[i].String(), netlab.Interface)
	}

	loseOnAll(lab, 5, netlab.Everything)
	lossy := s.join(t, lab, nil).requireNoFallback(t)
	t.Logf("5%% loss: %.3f of the lossless bytes", lossy.wire/lossless.wire)
	assert.LessOrEqual(t, lossy.wire/lossless.wire, 1.15)
	assert.Greater(t, lossy.repairShare(), 0.05)
}

func TestMulticastTenthLacking(t *testing.T) {
	lab := netlab.New(t, 8)
	s := tenthLacking(t, 16<<10)
	saving := s.lacked() / s.join(t, lab, nil).requireNoFallback(t).wire
	t.Logf("%.2f times fewer bytes than each lacked file once", saving)
	assert.GreaterOrEqual(t, saving, 3.5)
}

// Only UDP loses packets, since at this rate of loss TCP sometimes stalls for minutes.
func TestMulticastHeavyLoss(t *testing.T) {
	t.Parallel()
	lab := netlab.New(t, 5)
	loseOnAll(lab, 30, netlab.UDP)
	assert.Greater(t, threeCopies(t, 20).join(t, lab, nil).requireNoFallback(t).repairShare(), 0.3)
}

func TestMulticastHostCutOff(t *testing.T) {
	t.Parallel()
	lab := netlab.New(t, 5)
	j := threeCopies(t, 10).join(t, lab, func() {
		for deadline := time.Now().Add(time.Minute); lab.Sent() < 1<<20 && time.Now().Before(deadline); {
			time.Sleep(5 * time.Millisecond)
		}
		lab.Hosts[2].Plug(false)
		time.Sleep(5 * time.Second)
		lab.Hosts[2].Plug(true)
	}, "--rate", "16Mbit").requireNoFallback(t)
	assert.Positive(t, j.reports[2].Multicast.Lost)
}

func TestMulticastSharedChannel(t *testing.T) {
	t.Parallel()
	lab := netlab.New(t, 5)
	lab.Throttle(100e6)
	j := threeCopies(t, 40).join(t, lab, nil).requireNoFallback(t)
	t.Logf("%.3f of the datagrams were repair", j.repairShare())
	assert.Less(t, j.repairShare(), 0.15, "the senders overshoot the channel")
}

func TestMulticastIPv6WithOneSmallMTU(t *testing.T) {
	t.Parallel()
	lab := netlab.New(t, 5)
	lab.Hosts[3].Set("mtu 1280")
	for _, r := range threeCopies(t, 5).join(t, lab, nil, "--multicast", "[ff12::77]:7777").requireNoFallback(t).reports {
		assert.Equal(t, 1280-48, r.Multicast.DatagramSize)
	}
}

func TestMulticastSmallestMTU(t *testing.T) {
	t.Parallel()
	lab := netlab.New(t, 5)
	for _, h := range lab.Hosts {
		h.Set("mtu 576")
		h.Lose(100, "ip length > 576") // reassembled from fragments
	}
	threeCopies(t, 5).join(t, lab, nil).requireNoFallback(t)
}

func TestMulticastFindsASizeThatPasses(t *testing.T) {
	t.Parallel()
	lab := netlab.New(t, 5)
	lab.Hosts[3].Lose(100, netlab.UDP+" meta length > 1420")
	s := threeCopies(t, 2)
	for flag, mtu := range map[string]int{"--ttl=1": 1400, "--mtu=1410": 1410} {
		j := s.join(t, lab, nil, flag).requireNoFallback(t)
		var logs string
		for i, r := range j.reports {
			assert.Equal(t, mtu-28, r.Multicast.DatagramSize)
			logs += j.logs[i].String()
		}
		assert.Equal(t, mtu == 1400, strings.Contains(logs, "large multicast datagrams do not get through"), logs)
	}
}

func TestMulticastBlocked(t *testing.T) {
	t.Parallel()
	lab := netlab.New(t, 5)
	lab.Hosts[3].Lose(100, netlab.UDP)
	j := threeCopies(t, 5).join(t, lab, nil)
	for i, r := range j.reports {
		const want = `do not reach peer "host4" on interface "lab0"`
		assert.Contains(t, r.Fallback, want)
		assert.Contains(t, strings.ReplaceAll(j.logs[i].String(), `\"`, `"`), want)
	}
}

func TestMulticastFlagsAreChecked(t *testing.T) {
	for flags, want := range map[string]string{
		"--rate 1Mbit":                                      "--rate needs --multicast",
		"--interface none":                                  "--interface needs --multicast",
		"--multicast 239.1.1.1 --interface none":            "is not an address and a port",
		"--multicast 239.1.1.1:7":                           "--interface NAME",
		"--multicast 192.0.2.1:7 --interface none":          "is not a multicast address",
		"--multicast 239.1.1.1:7 --interface none":          `no interface is named "none"; this host has`,
		"--multicast 239.1.1.1:7 --interface none --ttl 0":  "--ttl must be from 1 to 255",
		"--multicast 239.1.1.1:7 --interface none --rate 9": "below the least",
		"--mtu 1400": "--mtu needs --multicast",
		"--multicast 239.1.1.1:7 --interface none --mtu 0":   "--mtu must be 576 at least",
		"--multicast 239.1.1.1:7 --interface none --mtu 575": "an MTU of 575 bytes is below the least, 576",
		"--multicast 239.1.1.1:7 --rate 10MB":                "must be bits a second",
	} {
		var stderr bytes.Buffer
		args := append([]string{"join", t.TempDir(), "--group=g", "--peers=2", "--listen=127.0.0.1:0"}, strings.Fields(flags)...)
		assert.Equal(t, exitUsage, run(t.Context(), args, nil, &stderr, &stderr), flags)
		assert.Contains(t, stderr.String(), want)
	}
}

func TestRateFlag(t *testing.T) {
	for text, want := range map[string]rateFlag{
		"100Mbit": 100e6, "100mbit": 100e6, "2.5 Gbit/s": 2.5e9, "500k": 500e3, "123456": 123456,
		"": 0, "0": 0, "-1M": 0, "10MB": 0, "10Mbps": 0, "1e9": 0, "99999999999G": 0,
	} {
		var got rateFlag
		assert.Equal(t, want == 0, got.Set(text) != nil, text)
		assert.Equal(t, want, got, text)
	}
}
