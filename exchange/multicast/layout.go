package multicast

import (
	"math/bits"

	"example.com/quasicast/internal/parity"
)

const (
	maxPeers = 1024

	// Datagram sizes are UDP payloads. The least is what every IPv4 host
	// accepts, and the most fills a jumbo frame.
	minDatagram = 576 - 20 - 8
	maxDatagram = 9000 - 20 - 8

	// windowMemory is shared out among the streams, this peer's own included.
	// As each has minSpan windows at least, they can take twice that.
	windowMemory = 40 << 20
	minSpan      = 2
	maxSpan      = 256

	// maxLead is how far a sender may run ahead of the slowest, in bytes of
	// all streams together. Decoders hold what is ahead.
	maxLead = 16 << 20
)

// A layout is what every peer works out alike from the hellos of all.
type layout struct {
	symbolSize int
	symbols    int     // in every window but a stream's last
	limit      float64 // the lowest cap on the group, in bytes a second
	streams    []streamLayout
}

type streamLayout struct {
	span   int     // windows that may be sent but not yet decoded
	weight float64 // its claim on the group's rate
	scale  float64 // bytes of all streams that go in step with one of its windows
}

func newLayout(hellos []*hello) *layout {
	l := &layout{symbolSize: maxDatagram, limit: maxRate}
	n := int64(len(hellos))
	var total int64
	for _, h := range hellos {
		l.symbolSize = min(l.symbolSize, h.size-overhead)
		if h.rate > 0 {
			l.limit = min(l.limit, float64(max(h.rate, minLimit))/8)
		}
		total += h.load + 1
	}
	l.symbols = min(parity.Window, windowMemory/(len(hellos)*minSpan*l.symbolSize))
	size := int64(l.windowSize())
	for _, h := range hellos {
		load := h.load + 1
		// Peers must agree on spans, so these stay clear of floating point.
		hi, lo := bits.Mul64(uint64(load), uint64(windowMemory/size))
		span, _ := bits.Div64(hi, lo, uint64(total))
		l.streams = append(l.streams, streamLayout{
			span:   int(min(max(span, minSpan), maxSpan)),
			weight: max(float64(load), float64(total)/float64(32*n)),
			scale:  float64(size) * float64(total) / float64(load),
		})
	}
	return l
}

func (l *layout) windowSize() int { return l.symbols * l.symbolSize }
