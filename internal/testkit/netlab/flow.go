package netlab

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/stretchr/testify/require"
)

// A Flow is a TCP connection between two hosts that sends as fast as it can.
type Flow struct{ received atomic.Int64 }

// Received returns the bytes of payload that have arrived.
func (f *Flow) Received() int64 { return f.received.Load() }

func (f *Flow) Write(p []byte) (int, error) {
	f.received.Add(int64(len(p)))
	return len(p), nil
}

// Flow starts a flow to another host, with a congestion control algorithm such as "cubic".
// It stops when the test ends. The test is skipped if the kernel lacks that algorithm.
func (h *Host) Flow(to *Host, control string) *Flow {
	t := h.lab.t
	t.Helper()
	var listener net.Listener
	require.NoError(t, to.Do(func() (err error) {
		listener, err = net.Listen("tcp", netip.AddrPortFrom(to.IPv4, 0).String())
		return err
	}))
	defer listener.Close()
	dialer := net.Dialer{Control: func(_, _ string, raw syscall.RawConn) (err error) {
		failed := raw.Control(func(fd uintptr) { err = setCongestionControl(fd, control) })
		return errors.Join(failed, err)
	}}
	var sender net.Conn
	err := h.Do(func() (err error) {
		sender, err = dialer.DialContext(context.Background(), "tcp", listener.Addr().String())
		return err
	})
	if errors.Is(err, fs.ErrNotExist) {
		t.Skipf("skipped, as the kernel has no TCP %s", control)
	}
	require.NoError(t, err)
	receiver, err := listener.Accept()
	require.NoError(t, err)

	f := new(Flow)
	var running sync.WaitGroup
	running.Go(func() { _, _ = io.Copy(f, receiver) })
	running.Go(func() {
		for zeros := make([]byte, 64<<10); ; {
			if _, err := sender.Write(zeros); err != nil {
				return
			}
		}
	})
	t.Cleanup(func() {
		sender.Close()
		receiver.Close()
		running.Wait()
	})
	return f
}
