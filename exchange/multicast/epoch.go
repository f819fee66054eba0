package multicast

import (
	"math"

	"example.com/quasicast/internal/parity"
)

// All streams advance in epochs. A sender's load is the number of bytes that it
// expects to send. In each epoch it has a quota of bytes, in proportion to its
// load, which it cuts into windows of equal length. So the streams move in step,
// which keeps the decoder's memory small, and one count of epochs says how far a
// receiver has come in all of them.

const (
	// maxPeers is the largest group for which the bounds below are tested. An
	// exchange has at most exchange.MaxPeers, which is fewer.
	maxPeers = 1024

	// The least MTU is what every IPv4 host accepts, and the most fills a jumbo
	// frame. Datagram sizes are UDP payloads, so they are less by the IP and UDP headers.
	minMTU, maxMTU = 576, 9000
	minDatagram    = minMTU - 40 - 8
	maxDatagram    = maxMTU - 20 - 8

	// windowMemory bounds the bytes in the windows of all streams, this peer's own included.
	windowMemory = 40 << 20

	// decodeAhead is of how many epochs the decoder may get windows before it has
	// finished the first. The decoder must hold whatever is ahead of the slowest stream.
	decodeAhead = 2

	// allEpochs is the count of decoded epochs of a peer that has every stream to its end.
	allEpochs = math.MaxInt32
)

// minEpochSize returns the bytes that the quotas share out. Every peer reports every
// epoch, so epochs grow with the group, which keeps the reports under 1% of the data.
func minEpochSize(peers int) int { return max(4<<20, peers*(10<<10)) }

// minQuota returns the least quota. It lets a stream make progress even if its load was understated.
func minQuota(peers int) int { return minEpochSize(peers) / (32 * peers) }

// maxEpochSize returns the most that the quotas can add up to, after rounding and minQuota.
func maxEpochSize(peers int) int { return minEpochSize(peers) + peers*(minQuota(peers)+1) }

// quotaOf returns the quota of a sender with this load, where total is the sum of all loads.
func quotaOf(load, total float64, peers int) int {
	return max(int(math.Ceil(float64(minEpochSize(peers))*(load+1)/(total+float64(peers)))), minQuota(peers))
}

// A layout holds the sizes that all peers share once the leader has settled the datagram size.
type layout struct {
	datagramSize int
	symbolSize   int
	maxAhead     int // how many epochs may be sent, counting from the low watermark
}

func newLayout(datagramSize, epochSize int) layout {
	return layout{datagramSize: datagramSize, symbolSize: datagramSize - overhead, maxAhead: windowMemory * 4 / 5 / epochSize}
}

// A streamShape says how one stream is cut into windows. It follows from the stream's quota.
type streamShape struct {
	quota    int // bytes in each epoch
	perEpoch int // windows in each epoch
	length   int // bytes in every window but the last
	symbols  int // source symbols in every window but the last
}

func (l *layout) shapeOf(quota int) streamShape {
	s := streamShape{quota: quota, perEpoch: divideUp(quota, parity.Window*l.symbolSize)}
	s.length = divideUp(quota, s.perEpoch)
	s.symbols = divideUp(s.length, l.symbolSize)
	return s
}

// epochOf returns the epoch that a window is in. Window 0 is in epoch 0 even if
// the shape is still zero.
func (s streamShape) epochOf(window int) int { return window / max(s.perEpoch, 1) }

// maySend reports whether flow control lets a window of a stream be sent, which
// is when every receiver has room for it.
func (m *machine) maySend(s streamShape, window int) bool {
	return s.epochOf(window)-m.layout.maxAhead < m.watermark
}

func divideUp(a, b int) int { return (a + b - 1) / b }
