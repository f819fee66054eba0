package protocol

import (
	"encoding/binary"
	"encoding/hex"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/internal/wire"
)

// golden has a message of each type. A change here needs a new Version.
var golden = []struct {
	body body
	hex  string
}{
	{hello{Version, "b", 2, "t", true, false, true, 1024, time.Second}, "00010162020174058008e807"},
	{Roster{[]Member{{1, "a", false}, {2, "b", true}}, 1, time.Second, 1024}, "010201000000000000000161000200000000000000016201018008e807"},
	{status{Done, "x", []Tally{{1, 2}}}, "02030178010204"},
	{chunk{ToAll, 3, []byte{9}}, "0301060109"},
	{probe{ToLeader, 4}, "040008"},
	{ack{ToAll, 1, 5}, "0501020a"},
	{abort{Failure{Conflict, "b", "y"}, 2, time.Second}, "06040162017902e807"},
	{note{[]byte{7}}, "070107"},
}

func TestMessagesKeepTheirForm(t *testing.T) {
	for _, g := range golden {
		for _, key := range []Key{NewKey(""), NewKey("secret")} {
			msg := Message{From: 2, To: 1, run: 3, body: g.body}
			data := key.Seal(nil, msg)
			assert.True(t, strings.HasPrefix(hex.EncodeToString(data), "0200000000000000"+"0100000000000000"+"03000000"+g.hex), "%T: %x", g.body, data)
			back, err := key.Open(data)
			require.NoError(t, err)
			assert.Equal(t, msg, back)

			_, err = NewKey("other").Open(data)
			require.Error(t, err)
			for i := range data {
				_, err = key.Open(data[:i])
				require.Error(t, err)
				data[i] ^= 1
				_, err = key.Open(data)
				require.ErrorIs(t, err, ErrForged)
				data[i] ^= 1
			}
		}
	}
}

func TestNamesAreChecked(t *testing.T) {
	for _, name := range []string{"", strings.Repeat("n", MaxName+1), "a\x1b[2J", "a\u009b", "\xff"} {
		require.Error(t, CheckName(name))
		var key Key
		_, err := key.Open(key.Seal(nil, Message{From: 1, body: hello{version: 9, name: name}}))
		require.Error(t, err)
	}
	assert.NoError(t, CheckName("höst *.>"))
}

type rawBody []byte

func (b rawBody) write(w *wire.Writer) { w.Data = append(w.Data, b...) }

// FuzzPeerMessages feeds a script of correctly sealed messages to a machine in
// the lobby, to a leader and to a follower. Each step is a byte that picks the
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
	f.Add([]byte{0x10, 0, 0x20, 16, typeChunk, 1, 0, 12, byte(Packet), 2, 0, 0, 0, 1, 2, byte(End), 0, 0, 0, 0, 0x30, 0})
	f.Fuzz(func(t *testing.T, script []byte) {
		lobby := newWorld(t, 1).start("a", 2, func(c *Config) { c.ID = 1 }).Machine
		for _, m := range []*Machine{lobby, inRun(t, 0), inRun(t, 1)} {
			for rest := script; len(rest) >= 2; {
				n := min(int(rest[1]), len(rest)-2)
				play(t, m, rest[0], rest[2:2+n])
				rest = rest[2+n:]
			}
			for range 100 {
				m.Tick(maxBeat)
			}
			require.True(t, m.Stopped(), "it outlasts the timeout")
			if m.Failure() == nil {
				require.GreaterOrEqual(t, m.Stage(), complete)
			}
		}
	})
}

func play(t *testing.T, m *Machine, choice byte, data []byte) {
	var key Key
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
		switch choice >> 4 & 7 {
		case 1:
			m.Open(50)
		case 2:
			if records, ok := m.Take(); ok {
				for _, r := range records {
					require.True(t, r.Kind != Packet || len(r.Bytes(new([]byte))) <= 50)
				}
				m.Release()
			}
		case 3:
			m.Finish(Tally{})
		case 4, 5:
			m.Push(Stream(choice>>4&1), binary.AppendUvarint(nil, uint64(choice)))
		}
	}
	for _, out := range m.Outbox() {
		sealed := key.Seal(nil, out)
		require.LessOrEqual(t, len(sealed), testMessage)
		_, err := key.Open(sealed)
		require.NoError(t, err, "it sends what it would not accept")
	}
}
