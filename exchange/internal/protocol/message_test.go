package protocol

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cespare/xxhash/v2"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/internal/secret"
	"example.com/quasicast/internal/wire"
)

// golden has a message of each type. A change here needs a new Version.
var golden = []struct {
	body body
	hex  string
}{
	{hello{name: "b", heartbeat: time.Second, peers: 2, params: "t", capabilities: HasSelector, limits: Limits{1024, 2, 3}, overdue: true}, "0004016210e807020001740480080406"},
	{hello{name: "b", lead: true, heartbeat: time.Second, candidate: true, acked: true, arrived: 2, arrivals: "r", duplicate: 5}, "0004016207e8070201720a"},
	{Roster{[]Member{{1, "a", HasSelector}, {2, "ab", HasCarrier}}, 1, time.Second, Limits{1024, 2, 3}}, "080201000000000000000400016102000000000000000101016201e80780080406"},
	{announce{1, 2, 3, true, []byte{4}}, "09010203010104"},
	{status{0, 2, false, true, 1, []byte{4}}, "0a000201020104"},
	{alert{1, "f", "w"}, "0b0101660177"},
	{chunk{stream: transferStream(0), number: 0, data: []byte{1, 0, 0, 0, 9}}, "0c00000000000000000100000009"},
	{chunk{stream: reportStream(1), number: 3, data: []byte{9}}, "0c030000000300000009"},
	{nack{transferStream(0), 2, []int{1, 4}}, "0e0002020104"},
	{flush{reportStream(1), 2, 3}, "0f030203"},
	{Note{Step: 1, Data: []byte{7}}, "10010107"},
	{abort{Failure{Stuck, "b", "y"}}, "110401620179"},
	{bye{2}, "1202"},
}

func TestMessagesKeepTheirForm(t *testing.T) {
	sealed, other := NewEnvelope("secret", [NonceSize]byte{}), NewEnvelope("other", [NonceSize]byte{})
	for _, g := range golden {
		msg := Message{From: 2, To: 1, run: 3, body: g.body}
		data := plain().Seal(nil, msg)
		assert.Equal(t, "0200000000000000"+"0100000000000000"+"03000000"+g.hex, hex.EncodeToString(data[:len(data)-checksumSize]), "%T", g.body)
		for _, e := range []*Envelope{plain(), sealed} {
			data := e.Seal(nil, msg)
			back, err := e.Open(data)
			require.NoError(t, err)
			assert.Equal(t, msg, back)

			_, err = other.Open(data)
			require.Error(t, err)
			for i := range data {
				_, err = e.Open(data[:i])
				require.Error(t, err)
				data[i] ^= 1
				_, err = e.Open(data)
				require.ErrorIs(t, err, ErrForged)
				data[i] ^= 1
			}
		}
	}
}

// The expected bytes are made here from the standard library, as docs/network.md says.
func TestSealedMessage(t *testing.T) {
	first := [NonceSize]byte{0xfe, 0xff, 7}
	e := NewEnvelope("secret", first)
	key, err := hkdf.Expand(sha256.New, secret.Key("secret", "messages"), "\x02\x00\x00\x00\x00\x00\x00\x00", 32)
	require.NoError(t, err)
	block, err := aes.NewCipher(key)
	require.NoError(t, err)
	aead, err := cipher.NewGCM(block)
	require.NoError(t, err)
	ids := []byte{2, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0}
	for _, nonce := range [][NonceSize]byte{{0xff, 0xff, 7}, {0, 0, 8}, {1, 0, 8}} {
		want := aead.Seal(slices.Concat(ids, nonce[:]), nonce[:], []byte{3, 0, 0, 0, typeBye, 2}, ids)
		assert.Equal(t, want, e.Seal(nil, Message{From: 2, To: 1, run: 3, body: bye{2}}))
	}
}

// v1Envelope ends a message as version 1 did.
func v1Envelope(token string, data []byte) []byte {
	if token == "" {
		return binary.LittleEndian.AppendUint64(data, xxhash.Sum64(data))
	}
	derive := hmac.New(sha256.New, []byte(token))
	derive.Write([]byte("quasicast messages"))
	h := hmac.New(sha256.New, derive.Sum(nil))
	h.Write(data)
	return append(data, h.Sum(nil)[:16]...)
}

func TestPeerOfVersionOne(t *testing.T) {
	message := func(to byte, body string) []byte {
		data, err := hex.DecodeString(fmt.Sprintf("0200000000000000%02x0000000000000000000000%s", to, body))
		require.NoError(t, err)
		return data
	}
	const helloOfB = "00010162020174058008e807" // from the golden messages of version 1
	for token, name := range map[string]string{"": "a", "secret": withheld} {
		m, e := newWorld(t, 1).start("a", 2, func(c *Config) { c.ID = 1 }), NewEnvelope(token, [NonceSize]byte{})
		m.Outbox()
		receiveHello := func(to byte) {
			msg, err := e.Open(v1Envelope(token, message(to, helloOfB)))
			require.NoError(t, err)
			m.Receive(msg)
		}
		receiveHello(0)
		require.Nil(t, m.Failure(), "it may be played back")
		answer := e.Seal(nil, m.Outbox()[0])
		content := answer[:len(answer)-len(v1Envelope(token, nil))]
		assert.Equal(t, v1Envelope(token, slices.Clone(content)), answer)
		assert.True(t, bytes.HasPrefix(content[addressSize+runSize:], append([]byte{typeHello, Version, byte(len(name))}, name...)))
		receiveHello(1)
		require.NotNil(t, m.Failure())
		assert.Contains(t, m.Failure().Text, `peer "b" speaks protocol version 1 and peer "a" version 4`)
	}
	// The old envelope is no way around the new.
	for _, g := range golden {
		_, err := NewEnvelope("secret", [NonceSize]byte{}).Open(v1Envelope("secret", message(1, g.hex)))
		require.Error(t, err)
	}
}

func TestNamesAreChecked(t *testing.T) {
	for _, name := range []string{"", strings.Repeat("n", MaxName+1), "a\x1b[2J", "a\u009b", "\xff"} {
		require.Error(t, CheckName(name))
		_, err := plain().Open(plain().Seal(nil, Message{From: 1, body: versionHello{9, name}}))
		require.Error(t, err)
	}
	assert.NoError(t, CheckName("höst *.>"))
}

type rawBody []byte

func (b rawBody) write(w *wire.Writer) { w.Data = append(w.Data, b...) }

// FuzzPeerMessages feeds a script of correctly sealed messages to a machine in
// discovery, to a leader and to a member. Each step is a byte that picks the
// envelope and what the peer does next, a length, and a body.
func FuzzPeerMessages(f *testing.F) {
	var all []byte
	for i, g := range golden {
		var w wire.Writer
		g.body.write(&w)
		one := append([]byte{byte(i << 4), byte(len(w.Data))}, w.Data...)
		all = append(all, one...)
		f.Add(one)
	}
	f.Add(all)
	f.Fuzz(func(t *testing.T, script []byte) {
		discovery := newWorld(t, 1).start("a", 2, func(c *Config) { c.ID = 1 }).Machine
		for _, m := range []*Machine{discovery, inRun(t, 0), inRun(t, 1)} {
			for rest := script; len(rest) >= 2; {
				n := min(int(rest[1]), len(rest)-2)
				play(t, m, rest[0], rest[2:2+n])
				rest = rest[2+n:]
			}
			for range 100 {
				m.Tick(maxHeartbeat)
			}
			require.True(t, m.Stopped(), "it outlasts the timeout")
			require.NotNil(t, m.Failure(), "only Leave ends a run well")
		}
	})
}

func play(t *testing.T, m *Machine, choice byte, data []byte) {
	key := plain()
	msg := Message{From: ID(2 + choice&1), To: ID(choice >> 1 & 1), body: rawBody(data)}
	if m.run != nil && choice&4 == 0 {
		msg.run = m.run.tag
	}
	if msg, err := key.Open(key.Seal(nil, msg)); err == nil {
		m.Receive(msg)
	}
	if choice&8 != 0 {
		m.Tick(time.Second)
	}
	if m.run != nil {
		switch f := m.run.step.transfer; choice >> 4 & 3 {
		case 1:
			if _, ok := m.Reports(); ok {
				m.Decide(nil)
			} else {
				m.Report(make([]byte, 100*int(choice)))
			}
		case 2:
			if f == nil {
				break
			}
			if c, ok := m.Take(); ok {
				records, _ := (&Unpacker{MaxRecord: 50}).Cut(nil, c, new([]byte))
				for _, r := range records {
					require.LessOrEqual(t, len(r), 50)
				}
			}
		case 3:
			if f != nil {
				m.Push(newBuffer(0))
			}
		}
	}
	for _, out := range m.Outbox() {
		sealed := key.Seal(nil, out)
		require.LessOrEqual(t, len(sealed), testMessage)
		_, err := key.Open(sealed)
		require.NoError(t, err, "it sends what it would not accept")
	}
}
