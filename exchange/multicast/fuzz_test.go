package multicast

import (
	"bytes"
	"encoding/binary"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/cespare/xxhash/v2"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/exchange"
	"example.com/quasicast/internal/parity"
	"example.com/quasicast/internal/wire"
)

// phases returns a leader and another peer, in that order, in each of the phases
// joining, probing and streaming.
func phases(token string) []*machine {
	all := []*machine{newMachine(testConfig(0, 2, token)), newMachine(testConfig(1, 2, token))}
	a, b := pair(token, 0)
	all = append(all, a, b)
	a, b = pair(token, 0)
	for _, m := range []*machine{a, b} {
		m.startStreaming(0, m.join.maxSize, 0)
		w := m.pool.get(3, m.layout.symbolSize)
		w.length, w.last = len(w.data), true
		m.push(w)
		exercise(m, time.Second)
	}
	return append(all, a, b)
}

// exercise runs everything that depends on what a machine has been told.
func exercise(m *machine, now time.Duration) {
	for range 4 {
		now += retryInterval
		m.tick(now)
		m.due(now)
		for range 3 {
			m.send(now, nil)
		}
		if from, w := m.nextWindow(); w != nil {
			w.solve(nil)
			_ = new(streamReader).read(w.bytes(), w.last, func([]byte) error { return nil }) // it may well be malformed
			m.consume(now, from)
		}
		m.done()
	}
}

func encodeMessage(m message) []byte {
	var w wire.Writer
	m.write(&w)
	return w.Data
}

// FuzzDatagram gives machines raw bytes, which a token must keep out, and then
// bodies with a right checksum, which only a peer could make.
func FuzzDatagram(f *testing.F) {
	sealed, _ := pair("another", 0)
	f.Add(sealed.send(0, nil))
	var plain sealer
	quota := minQuota(2)
	seeds := []datagram{
		{flags: flagLast | flagDone, quota: quota, count: 1, payload: []byte{0, 0, 0, 2, 7}},
		{flags: flagLast, quota: quota, count: 1, symbol: 200, decoded: 3},
		{quota: quota, window: 3, count: 46, symbol: 45, rate: 0xffff},
	}
	for _, m := range []message{
		&status{sent: 2, largestProbe: 1472, smallProbe: true}, &beacon{datagramSize: 1000, polled: []int{1}}, &beacon{probeSize: 600, watermark: 1},
		&nack{gaps: []gap{{0, 0, 256, 9}, {1, 0, 3, 9}, {1, 7, 0, 1}}}, &feedback{Term: 1, Rate: 0xffff, CubicMode: true},
	} {
		seeds = append(seeds, datagram{flags: flagControl, payload: encodeMessage(m)})
	}
	for _, d := range seeds {
		b := plain.encode(nil, 0, &d)
		body := b[headerSize : len(b)-8]
		f.Add(slices.Concat(body, []byte("|"), body))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		_, m := pair("secret", 0)
		m.receive(time.Minute, time.Minute, bytes.Clone(data))
		require.Zero(t, m.stats.DatagramsReceived)

		for _, m := range phases("")[2:] {
			s := m.sealerOf(1 - m.self)
			for i, body := range bytes.SplitN(data, []byte("|"), 16) {
				b := s.encode(nil, m.tag, &datagram{sender: 1 - m.self, sequence: uint64(1 + i*i*i)})
				b = append(b[:headerSize], body...)
				b = binary.BigEndian.AppendUint64(b, xxhash.Sum64(b)^s.mask)
				if d := new(datagram); s.decode(d, b) == nil {
					require.Equal(t, b, s.encode(nil, m.tag, d))
				}
				now := time.Duration(4+3*i) * time.Second
				m.receive(now, now, b)
				require.LessOrEqual(t, len(m.out.repairs), parity.Symbols)
				exercise(m, now)
			}
		}
	})
}

// FuzzNote gives notes to machines in every phase.
func FuzzNote(f *testing.F) {
	tag := exchangeTag([16]byte{1})
	a, b := pair("", 0)
	for _, n := range []message{
		&b.join, &joinRequest{maxSize: minDatagram, load: maxLoad, rateCap: 1, group: "group"}, &retryRequest{},
		&a.asLeader.members[1].params, &ping{1}, &pong{1, "eth0"}, &closeNote{},
	} {
		f.Add(encodeNote(tag, n))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		n, err := parseNote(data, tag, 2)
		if err == nil {
			again, err := parseNote(encodeNote(tag, n), tag, 2)
			require.NoError(t, err)
			require.Equal(t, n, again)
		}
		for _, m := range phases("") {
			m.receiveNote(4*time.Second, exchange.Note{From: 1 - m.self, Data: data})
			require.True(t, err == nil || errors.Is(err, errForeign) || m.stats.BadNotes == 1)
			exercise(m, 4*time.Second)
		}
	})
}
