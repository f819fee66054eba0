package multicast

import (
	"bytes"
	"encoding/binary"
	"slices"
	"testing"
	"time"

	"github.com/cespare/xxhash/v2"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/internal/parity"
)

// midway returns a machine that has sent a short stream and awaits reports.
func midway(token string) *machine {
	m, _ := pair(token, 0)
	m.send(0, nil)
	m.note(0, 1, encodeNote(&report{sequence: 1}))
	w := m.pool.get(m.layout)
	w.count, w.last = 3, true
	m.push(w)
	exercise(m, time.Second)
	return m
}

// exercise runs everything that depends on what a machine has been told.
func exercise(m *machine, now time.Duration) {
	for range 4 {
		now += retry
		m.tick(now)
		m.send(now, nil)
		if w := m.next(1); w != nil {
			w.solve(nil)
			j := joiner{deliver: func([]byte) error { return nil }}
			_ = j.read(w.bytes(), w.last) // it may well be malformed
			m.consume(now, 1)
		}
		m.done(now)
	}
}

// FuzzDatagram gives a machine raw bytes, which a token must keep out, and then
// bodies with a right checksum, which only a peer could make.
func FuzzDatagram(f *testing.F) {
	_, sealed := pair("another", 0)
	f.Add(sealed.send(0, nil))
	var plain seal
	for _, d := range []datagram{
		{flags: flagBeacon | flagLast | flagFinished, window: 1, payload: []byte{1}},
		{flags: flagLast, count: 1, payload: []byte{0, 0, 0, 2, 7}},
		{flags: flagLast, count: 1, symbol: 200, advice: 0xffff},
		{flags: flagReport, payload: encodeNote(&report{sequence: 4, windows: make([]holding, 1)})},
		{window: 3, count: 128, symbol: 127, pace: 0xffff},
	} {
		b := plain.encode(nil, 0, &d)
		body := b[headerSize : len(b)-8]
		f.Add(slices.Concat(body, []byte("|"), body))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		m := midway("secret")
		m.receive(time.Minute, bytes.Clone(data))
		require.Zero(t, m.stats.DatagramsReceived)

		m = midway("")
		s := m.peers[1].seal
		for i, body := range bytes.SplitN(data, []byte("|"), 16) {
			b := s.encode(nil, m.name, &datagram{sender: 1, sequence: uint64(1 + i*i*i)})
			b = append(b[:headerSize], body...)
			if size := fieldsSize + m.layout.symbolSize; len(body) >= fieldsSize && len(body) < size && body[0]&(flagBeacon|flagReport) == 0 {
				b = append(b, make([]byte, size-len(body))...)
			}
			b = binary.BigEndian.AppendUint64(b, xxhash.Sum64(b)^s.mask)
			if d, err := s.decode(b); err == nil {
				require.Equal(t, b, s.encode(nil, m.name, &d))
			}
			now := time.Duration(4+3*i) * time.Second
			m.receive(now, b)
			exercise(m, now)
		}
	})
}

// FuzzNote gives notes to a machine that awaits a hello, and to one that awaits reports.
func FuzzNote(f *testing.F) {
	f.Add(encodeNote(new(testTerms(1, 2, "").hello)))
	f.Add(encodeNote(&hello{size: minDatagram, load: maxLoad, rate: 1, group: "group"}))
	f.Add(encodeNote(&echo{1}))
	f.Add(encodeNote(&report{sequence: 4, base: 1, whole: 1}))
	f.Add(encodeNote(&report{sequence: 4, loss: 255, query: 1, windows: []holding{{symbols: parity.Set{5}}, {settled: true}}}))
	f.Fuzz(func(t *testing.T, data []byte) {
		n, err := parseNote(data)
		if err == nil {
			again, err := parseNote(encodeNote(n))
			require.NoError(t, err)
			require.Equal(t, n, again)
		}
		for _, m := range []*machine{newMachine(testTerms(0, 2, "")), midway("")} {
			m.note(4*time.Second, 1, data)
			require.True(t, err == nil || m.stats.BadNotes == 1)
			if m.layout != nil {
				exercise(m, 4*time.Second)
				require.LessOrEqual(t, len(m.out.repairs), parity.Symbols)
			}
		}
	})
}
