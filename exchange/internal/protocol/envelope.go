package protocol

// A message is the sender's ID and the receiver's, and then its content: the
// run's tag and a body. Without a token the content is in the clear, and an
// xxhash of it all follows. With one, a nonce follows the IDs, and then the
// content, sealed by AES-256-GCM with the IDs as additional data.
//
// Each ID has a key of its own, and counts its nonces up from a random number.
// A nonce could meet the same key again only if an ID were drawn twice, and the
// two counts of 96 bits overlapped as well.

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"sync"

	"github.com/cespare/xxhash/v2"

	"example.com/quasicast/internal/secret"
	"example.com/quasicast/internal/wire"
)

const (
	addressSize  = 8 + 8
	runSize      = 4
	checksumSize = 8
	tagSize      = 16
	// NonceSize is the size of a nonce.
	NonceSize = 12
	// overhead bounds what a message holds beside its texts, lists and data.
	overhead = addressSize + NonceSize + runSize + 32 + tagSize
	// MaxMessage is the size of the largest message on any transport.
	MaxMessage = 512 << 10

	// maxCiphers bounds the cache of the senders' ciphers.
	maxCiphers = 2 * MaxPeers
	// withheld replaces the peer's name in a hello to version 1, whose envelope does not encrypt.
	withheld = "(name withheld)"
)

// ErrForged marks a message whose check value is wrong.
var ErrForged = errors.New("the message is damaged or was made with another secret")

// An Envelope turns one peer's messages into bytes, and bytes into messages.
// Open is safe for concurrent use; calls of Seal must not overlap.
type Envelope struct {
	key     []byte // nil without a token
	v1Key   []byte // the HMAC key of protocol version 1
	nonce   [NonceSize]byte
	content []byte // scratch memory for Seal

	mu      sync.Mutex
	ciphers map[ID]cipher.AEAD // by sender; only those with an authentic message are cached
}

// NewEnvelope takes the group's token, which may be empty, and a random first nonce.
func NewEnvelope(token string, nonce [NonceSize]byte) *Envelope {
	e := &Envelope{nonce: nonce}
	if token != "" {
		h := hmac.New(sha256.New, []byte(token))
		h.Write([]byte("quasicast messages"))
		e.key, e.v1Key, e.ciphers = secret.Key(token, "messages"), h.Sum(nil), map[ID]cipher.AEAD{}
	}
	return e
}

// cipherOf returns the cipher for a sender's messages, and whether it was in the cache.
func (e *Envelope) cipherOf(sender ID) (aead cipher.AEAD, known bool) {
	e.mu.Lock()
	aead, known = e.ciphers[sender]
	e.mu.Unlock()
	if known {
		return aead, true
	}
	// These fail only for sizes of keys other than the constant ones here.
	key, _ := hkdf.Expand(sha256.New, e.key, string(binary.LittleEndian.AppendUint64(nil, uint64(sender))), secret.KeySize)
	block, _ := aes.NewCipher(key)
	aead, _ = cipher.NewGCM(block)
	return aead, false
}

func (e *Envelope) remember(sender ID, aead cipher.AEAD) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if len(e.ciphers) == maxCiphers {
		clear(e.ciphers)
	}
	e.ciphers[sender] = aead
}

// Seal encodes a message, reusing the memory of buf.
func (e *Envelope) Seal(buf []byte, m Message) []byte {
	le := binary.LittleEndian
	buf = le.AppendUint64(le.AppendUint64(buf[:0], uint64(m.From)), uint64(m.To))
	content := e.contentOf(m)
	switch {
	case e.key == nil:
		buf = append(buf, content...)
		return le.AppendUint64(buf, xxhash.Sum64(buf))
	case m.v1Envelope:
		buf = append(buf, content...)
		return append(buf, e.v1Check(buf)...)
	}
	aead, known := e.cipherOf(m.From)
	if !known {
		e.remember(m.From, aead)
	}
	for i := range e.nonce {
		if e.nonce[i]++; e.nonce[i] != 0 {
			break
		}
	}
	addresses := [addressSize]byte(buf)
	return aead.Seal(append(buf, e.nonce[:]...), e.nonce[:], content, addresses[:])
}

// contentOf returns the run's tag and the body, which are valid until the next call.
// A chunk that was framed in its buffer is not copied.
func (e *Envelope) contentOf(m Message) []byte {
	if c, ok := m.body.(chunk); ok && c.memory.framed != nil {
		return c.memory.framed
	}
	if m.v1Envelope {
		m.body = versionHello{version: Version, name: withheld}
	}
	w := wire.Writer{Data: binary.LittleEndian.AppendUint32(e.content[:0], m.run)}
	m.body.write(&w)
	e.content = w.Data
	return w.Data
}

// v1Check returns the HMAC that ended a message of version 1. A token can be
// guessed from it at the speed of SHA-256, so it is sent only in answer to a
// peer that has just sent one with the same token.
func (e *Envelope) v1Check(data []byte) []byte {
	h := hmac.New(sha256.New, e.v1Key)
	h.Write(data)
	return h.Sum(nil)[:tagSize]
}

// Open decodes untrusted bytes, which it does not change. The message may refer to them.
func (e *Envelope) Open(data []byte) (Message, error) {
	if len(data) < addressSize+runSize+checksumSize || len(data) > MaxMessage {
		return Message{}, errors.New("the message is too short or too long")
	}
	le := binary.LittleEndian
	m := Message{From: ID(le.Uint64(data)), To: ID(le.Uint64(data[8:]))}
	if m.From == All {
		return Message{}, errors.New("the message has no sender")
	}
	content, memory, ok := e.unseal(m.From, data)
	if end := len(data) - tagSize; !ok && e.key != nil && end > addressSize+runSize && hmac.Equal(e.v1Check(data[:end]), data[end:]) {
		content, m.v1Envelope = data[addressSize:end], true
	} else if !ok {
		return Message{}, ErrForged
	}
	var err error
	m.run = le.Uint32(content)
	if m.body, err = readBody(content[runSize:], memory); err != nil {
		return Message{}, err
	}
	if h, ok := m.body.(versionHello); m.v1Envelope && (!ok || h.version != 1) {
		return Message{}, errors.New("the message is not sealed")
	}
	return m, nil
}

// unseal returns a message's content, and the memory that it was decrypted into, if any.
func (e *Envelope) unseal(from ID, data []byte) (content []byte, memory Buffer, ok bool) {
	if e.key == nil {
		end := len(data) - checksumSize
		return data[addressSize:end], Buffer{}, xxhash.Sum64(data[:end]) == binary.LittleEndian.Uint64(data[end:])
	}
	const start = addressSize + NonceSize
	if len(data) < start+runSize+tagSize {
		return nil, Buffer{}, false
	}
	aead, known := e.cipherOf(from)
	memory = newBuffer(max(len(data)-start-tagSize-frameSize, 0))
	content, err := aead.Open(memory.framed[:0], data[addressSize:start], data[start:], data[:addressSize])
	if err == nil && !known {
		e.remember(from, aead)
	}
	return content, Buffer{pooled: memory.pooled}, err == nil
}
