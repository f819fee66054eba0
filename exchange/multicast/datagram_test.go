package multicast

import (
	"bytes"
	"encoding/hex"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/exchange"
)

// injectNote gives a machine a note.
func (m *machine) injectNote(now time.Duration, from int, n message) {
	m.receiveNote(now, exchange.Note{From: from, Data: encodeNote(m.tag, n)})
}

// pair returns a leader and another peer that have both joined. The second
// draws the given salt.
func pair(token string, salt byte) (a, b *machine) {
	second := testConfig(1, 2, token)
	second.join.salt[1], second.join.load = salt, mib
	a, b = newMachine(testConfig(0, 2, token)), newMachine(second)
	a.injectNote(0, 1, &b.join)
	b.injectNote(0, 0, &a.asLeader.members[1].params)
	return a, b
}

func TestFormatIsStable(t *testing.T) {
	d := datagram{sender: 2, sequence: 3, flags: flagLast, timestamp: 4 * timestampUnit, decoded: 5, rate: 0x607, quota: 11, window: 8, symbol: 9, count: 10, payload: []byte("hi")}
	for token, want := range map[string]string{
		"":       "510259c8bb1000020000000000030200000405060700000b00000008090a6869fbb3dfb3a6775687",
		"secret": "510259c8bb10000200000000000388d58210e65d7366b212e7defef71f3cbbe1ab5b82d254a1abfdcb20bcba60ff40c3",
	} {
		s, err := newSealer(testConfig(0, 0, token).key, [16]byte{1}, 2, [16]byte{7})
		require.NoError(t, err)
		b := s.encode(nil, exchangeTag([16]byte{1}), &d)
		assert.Equal(t, want, hex.EncodeToString(b))
		var got datagram
		require.NoError(t, s.decode(&got, b))
		assert.Equal(t, d, got)
	}
}

func TestKeysDiffer(t *testing.T) {
	d := datagram{sequence: 1, flags: flagControl, payload: []byte("a secret payload")}
	bodies := map[string]bool{}
	for _, k := range []struct {
		token    string
		id, salt byte
		sender   int
	}{{"a", 0, 0, 0}, {"b", 0, 0, 0}, {"a", 1, 0, 0}, {"a", 0, 1, 0}, {"a", 0, 0, 1}} {
		s, err := newSealer([]byte(k.token), [16]byte{k.id}, k.sender, [16]byte{k.salt})
		require.NoError(t, err)
		b := s.encode(nil, 0, &d)
		assert.NotContains(t, string(b), "secret")
		bodies[string(b[headerSize:len(b)-trailerSize])] = true
	}
	assert.Len(t, bodies, 5)
}

func TestBadDatagramsAreDroppedAndCounted(t *testing.T) {
	for _, token := range []string{"", "secret"} {
		leader, a := pair(token, 0)
		probe := leader.send(0, nil)
		var foreign, forged int64
		for i := range probe {
			damaged := bytes.Clone(probe)
			damaged[i] ^= 0x10
			a.receive(0, 0, damaged)
			a.receive(0, 0, bytes.Clone(probe[:i]))
		}
		// Six bytes name the format and the exchange.
		foreign = 6 + headerSize
		forged = int64(2*len(probe)) - foreign

		// The same sender, identity and token, but from before a restart.
		earlier, _ := pair(token, 1)
		a.receive(0, 0, earlier.send(0, nil))
		forged++
		if token != "" {
			stranger, _ := pair("guess", 0)
			a.receive(0, 0, stranger.send(0, nil))
			forged++
		}
		assert.Zero(t, a.stats.DatagramsReceived)

		for range 3 {
			a.receive(0, 0, bytes.Clone(probe))
		}
		assert.Equal(t, []int64{foreign, forged, 2, 1},
			[]int64{a.stats.Foreign, a.stats.Forged, a.stats.Replayed, a.stats.DatagramsReceived})
	}
}

func TestReplayFilterAgainstAMap(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	var f replayFilter
	seen, highest := map[int64]bool{}, int64(0)
	for range 50_000 {
		reach := int64(2) << r.IntN(12)
		s := max(1, highest+r.Int64N(reach)-reach*3/4)
		if want := !seen[s] && s > highest-replayDepth; want != f.accept(uint64(s)) {
			require.FailNow(t, "wrong answer", "on %d, with %d the highest", s, highest)
		}
		seen[s], highest = true, max(highest, s)
	}
}
