package protocol

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"errors"

	"github.com/cespare/xxhash/v2"

	"example.com/quasicast/internal/wire"
)

const (
	headerSize = 8 + 8 + 4 // from, to, run
	macSize    = 16
	// overhead bounds what a message holds beside its texts, lists and data.
	overhead = headerSize + 28 + macSize
	// MaxMessage is the size of the largest message on any transport.
	MaxMessage = 512 << 10
)

// ErrForged marks a message whose check value is wrong.
var ErrForged = errors.New("the message is damaged or was made with another secret")

// A Key turns messages into bytes and back. The bytes end in an HMAC, or in a
// checksum if the key is nil. It is safe for concurrent use.
type Key []byte

// NewKey derives the key from a group's secret, which may be empty.
func NewKey(secret string) Key {
	if secret == "" {
		return nil
	}
	h := hmac.New(sha256.New, []byte(secret))
	h.Write([]byte("quasicast messages"))
	return h.Sum(nil)
}

func (k Key) appendCheck(dst, data []byte) []byte {
	if k == nil {
		return binary.LittleEndian.AppendUint64(dst, xxhash.Sum64(data))
	}
	h := hmac.New(sha256.New, k)
	h.Write(data)
	return append(dst, h.Sum(nil)[:macSize]...)
}

// Seal encodes a message, reusing the memory of buf.
func (k Key) Seal(buf []byte, m Message) []byte {
	w := wire.Writer{Data: buf[:0]}
	w.Fixed(uint64(m.From))
	w.Fixed(uint64(m.To))
	w.Data = binary.LittleEndian.AppendUint32(w.Data, m.run)
	m.body.write(&w)
	return k.appendCheck(w.Data, w.Data)
}

// Open decodes untrusted bytes. The message refers to data.
func (k Key) Open(data []byte) (Message, error) {
	end := len(data) - macSize
	if k == nil {
		end = len(data) - 8
	}
	if end < headerSize || len(data) > MaxMessage {
		return Message{}, errors.New("the message is too short or too long")
	}
	if !hmac.Equal(k.appendCheck(nil, data[:end]), data[end:]) {
		return Message{}, ErrForged
	}
	le := binary.LittleEndian
	m := Message{From: ID(le.Uint64(data)), To: ID(le.Uint64(data[8:])), run: le.Uint32(data[16:])}
	if m.From == All {
		return Message{}, errors.New("the message has no sender")
	}
	var err error
	m.body, err = readBody(wire.NewReader(data[headerSize:end]))
	return m, err
}
