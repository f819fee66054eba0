package multicast

import (
	"bytes"
	"encoding/hex"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// pair returns the machines of two peers that have said hello. The second draws
// the given salt.
func pair(token string, salt byte) (a, b *machine) {
	second := testTerms(1, 2, token)
	second.hello.salt[1] = salt
	a, b = newMachine(testTerms(0, 2, token)), newMachine(second)
	a.note(0, 1, encodeNote(&b.hello))
	b.note(0, 0, encodeNote(&a.hello))
	return a, b
}

func TestFormatIsStable(t *testing.T) {
	d := datagram{sender: 2, sequence: 3, flags: flagLast, advice: 0x405, pace: 0x607, window: 8, symbol: 9, count: 10, payload: []byte("hi")}
	for token, want := range map[string]string{
		"":       "51016c1cff0459c8bb100002000000000003020405060700000008090a6869507b20f79be6d47d",
		"secret": "51016c1cff0459c8bb100002000000000003a7348c6b61bf0bf8eb1ada4d6e1893f134a7a2aed79bec46b1d8a769e6",
	} {
		s, err := newSeal(token, [16]byte{1}, 2, [16]byte{7})
		require.NoError(t, err)
		b := s.encode(nil, exchangeName([16]byte{1}), &d)
		assert.Equal(t, want, hex.EncodeToString(b))
		got, err := s.decode(b)
		require.NoError(t, err)
		assert.Equal(t, d, got)
	}
}

func TestKeysDiffer(t *testing.T) {
	d := datagram{sequence: 1, flags: flagBeacon, payload: []byte("a secret payload")}
	bodies := map[string]bool{}
	for _, k := range []struct {
		token    string
		id, salt byte
		sender   int
	}{{"a", 0, 0, 0}, {"b", 0, 0, 0}, {"a", 1, 0, 0}, {"a", 0, 1, 0}, {"a", 0, 0, 1}} {
		s, err := newSeal(k.token, [16]byte{k.id}, k.sender, [16]byte{k.salt})
		require.NoError(t, err)
		b := s.encode(nil, 0, &d)
		assert.NotContains(t, string(b), "secret")
		bodies[string(b[headerSize:len(b)-trailerSize])] = true
	}
	assert.Len(t, bodies, 5)
}

func TestBadDatagramsAreDroppedAndCounted(t *testing.T) {
	for _, token := range []string{"", "secret"} {
		a, b := pair(token, 0)
		probe := b.send(0, nil)
		var foreign, forged int64
		for i := range probe {
			damaged := bytes.Clone(probe)
			damaged[i] ^= 0x10
			a.receive(0, damaged)
			a.receive(0, bytes.Clone(probe[:i]))
		}
		// Ten bytes name the format and the exchange.
		foreign = 10 + headerSize
		forged = int64(2*len(probe)) - foreign

		// The same sender, identity and token, but from before a restart.
		_, earlier := pair(token, 1)
		a.receive(0, earlier.send(0, nil))
		forged++
		if token != "" {
			_, stranger := pair("guess", 0)
			a.receive(0, stranger.send(0, nil))
			forged++
		}
		assert.Zero(t, a.stats.DatagramsReceived)

		for range 3 {
			a.receive(0, bytes.Clone(probe))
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
			require.FailNow(t, "wrong verdict", "on %d, with %d the highest", s, highest)
		}
		seen[s], highest = true, max(highest, s)
	}
}
