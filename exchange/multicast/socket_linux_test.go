package multicast

import (
	"bytes"
	"net/netip"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"

	"example.com/quasicast/internal/testkit/netlab"
)

// Tests of loss and of bytes rely on links that cut batches up, unless told otherwise.
func TestBatchesCrossOnlyLinksWithOffload(t *testing.T) {
	for _, offload := range []bool{false, true} {
		lab := netlab.New(t, 2)
		if offload {
			lab.Offload()
		}
		p := newFakeExchange(1, 8*mib, 0)
		stats, err := carryOn(t.Context(), p, Config{Group: netip.MustParseAddrPort("239.255.77.1:7777")}, lab.Hosts...)
		require.NoError(t, err)
		p.verify(t)
		assert.Zero(t, stats[1].Forged+stats[1].Foreign, "batches are cut where they were joined")
		frames := (lab.Hosts[0].Sent() - stats[0].BytesSent) / framing
		assert.Equal(t, offload, frames < stats[0].DatagramsSent, "%d frames for %d datagrams", frames, stats[0].DatagramsSent)
	}
}

// A plainDevice refuses batches, as one without checksum offload does.
type plainDevice struct {
	groupConn
	sent     [][]byte
	refusals int
}

func (d *plainDevice) WriteBatch(messages []ipv4.Message, _ int) (int, error) {
	if len(messages[0].OOB) > 0 {
		d.refusals++
		return -1, unix.EIO
	}
	d.sent = append(d.sent, bytes.Clone(messages[0].Buffers[0]))
	return 1, nil
}

func TestRefusedBatchesGoOneByOne(t *testing.T) {
	device := new(plainDevice)
	s := &socket{ip: device, segments: true}
	for i := range s.out {
		s.out[i].Buffers = make([][]byte, 1)
	}
	datagrams := [][]byte{[]byte("a"), []byte("bb"), []byte("cc"), []byte("d")}
	for range 2 {
		refused, err := s.write(slices.Concat(datagrams...), []int{1, 2, 2, 1})
		require.NoError(t, err)
		assert.Zero(t, refused)
	}
	assert.Equal(t, slices.Repeat(datagrams, 2), device.sent)
	assert.Equal(t, 1, device.refusals)
}
