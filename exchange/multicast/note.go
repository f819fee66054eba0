package multicast

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"example.com/quasicast/exchange/multicast/internal/congestion"
	"example.com/quasicast/internal/wire"
)

// A note is a message that travels on the exchange's transport, which also
// protects it. It is the version, the exchange's tag in four bytes, and a message
// of one of these kinds.
const (
	kindJoinRequest = 1 + iota
	kindRetryRequest
	kindGroupParams
	kindPing
	kindPong
	kindClose
)

var noteKinds = []func() message{
	kindJoinRequest:  func() message { return new(joinRequest) },
	kindRetryRequest: func() message { return new(retryRequest) },
	kindGroupParams:  func() message { return new(groupParams) },
	kindPing:         func() message { return new(ping) },
	kindPong:         func() message { return new(pong) },
	kindClose:        func() message { return new(closeNote) },
}

const (
	// maxLoad is the most bytes that a peer can announce.
	maxLoad = 1 << 50
	// maxNameSize bounds the names of groups and interfaces.
	maxNameSize = 256
)

func encodeNote(tag uint32, m message) []byte {
	w := wire.Writer{Data: binary.BigEndian.AppendUint32([]byte{version}, tag)}
	m.write(&w)
	return w.Data
}

// parseNote reads a note of a group of so many peers. A note with another tag
// belongs to another call of Carry, and gives errForeign.
func parseNote(data []byte, tag uint32, peers int) (message, error) {
	if len(data) < 5 || data[0] != version {
		return nil, errors.New("multicast: note of an unknown version")
	}
	if binary.BigEndian.Uint32(data[1:]) != tag {
		return nil, errForeign
	}
	r := wire.NewReader(data[5:])
	m := readMessage(r, noteKinds, peers)
	return m, r.Finish()
}

// A joinRequest tells the leader that a peer is listening on the multicast group,
// and what the leader must know of it to set the group parameters.
type joinRequest struct {
	sealed  bool     // the peer has a token
	salt    [16]byte // random, and drawn anew for each call of Carry
	host    uint64   // a hash that is the same for the peers on one interface of one host
	maxSize int      // the size of the largest datagram that fits the peer's MTU
	load    int64    // about how many bytes the peer will send
	rateCap int64    // the peer's cap on the group's rate, in bits a second, or 0
	group   string   // the multicast address and port
}

func (j *joinRequest) write(w *wire.Writer) {
	w.Int(kindJoinRequest)
	w.Bool(j.sealed)
	w.Data = append(w.Data, j.salt[:]...)
	w.Fixed(j.host)
	w.Int(j.maxSize)
	w.Signed(j.load)
	w.Signed(j.rateCap)
	w.Text(j.group)
}

func (j *joinRequest) read(r *wire.Reader, _ int) {
	j.sealed = r.Bool()
	copy(j.salt[:], r.Raw(len(j.salt)))
	j.host = r.Fixed()
	if j.maxSize = r.Int("datagram size", maxDatagram); j.maxSize < minDatagram {
		r.Fail(fmt.Errorf("datagram size %d is below %d", j.maxSize, minDatagram))
	}
	j.load = readInt64(r, "load", maxLoad)
	j.rateCap = readInt64(r, "rate", math.MaxInt64)
	j.group = r.Text("group", maxNameSize)
}

// A retryRequest from the leader asks a peer to send its join request again.
type retryRequest struct{}

func (*retryRequest) write(w *wire.Writer)   { w.Int(kindRetryRequest) }
func (*retryRequest) read(*wire.Reader, int) {}

// A groupParams is the leader's answer to one peer's join request. It is sent
// when the leader has the requests of all peers.
type groupParams struct {
	// These differ from peer to peer.
	joinSalt   [16]byte // the salt of the join request that is answered
	quota      int      // the peer's bytes in each epoch
	sharesHost bool     // another peer listens on the same interface, so datagrams must be looped back

	// These are the same for all.
	salt      [16]byte            // the salt for the keys: a hash of the salts of all join requests
	epochSize int                 // the sum of all quotas
	rateCap   int64               // the lowest cap of any peer, in bits a second, or 0
	rate      congestion.RateCode // the rate to start at
	limiter   int                 // the member index of the first peer to give feedback on the rate
}

func (p *groupParams) write(w *wire.Writer) {
	w.Int(kindGroupParams)
	w.Data = append(append(w.Data, p.joinSalt[:]...), p.salt[:]...)
	w.Int(p.epochSize)
	w.Int(p.quota)
	w.Signed(p.rateCap)
	w.Int(int(p.rate))
	w.Int(p.limiter)
	w.Bool(p.sharesHost)
}

func (p *groupParams) read(r *wire.Reader, peers int) {
	copy(p.joinSalt[:], r.Raw(len(p.joinSalt)))
	copy(p.salt[:], r.Raw(len(p.salt)))
	p.epochSize = r.Int("epoch size", maxEpochSize(peers))
	if p.quota = r.Int("quota", p.epochSize); p.quota < minQuota(peers) || p.epochSize < minEpochSize(peers) {
		r.Fail(fmt.Errorf("a quota of %d in an epoch of %d is too small", p.quota, p.epochSize))
	}
	p.rateCap = readInt64(r, "rate", math.MaxInt64)
	p.rate = congestion.RateCode(r.Int("rate", math.MaxUint16))
	p.limiter = r.Int("peer", peers-1)
	p.sharesHost = r.Bool()
}

// A ping goes to a peer whose datagrams are overdue.
type ping struct{ number int }

func (p *ping) write(w *wire.Writer) {
	w.Int(kindPing)
	w.Int(p.number)
}

func (p *ping) read(r *wire.Reader, _ int) { p.number = r.Int("ping", math.MaxInt32) }

// A pong answers a ping. It says that its sender is alive, and is multicasting a status.
type pong struct {
	number        int    // the ping's number
	interfaceName string // the sender's interface, for the error if the status never comes
}

func (p *pong) write(w *wire.Writer) {
	w.Int(kindPong)
	w.Int(p.number)
	w.Text(p.interfaceName)
}

func (p *pong) read(r *wire.Reader, _ int) {
	p.number = r.Int("ping", math.MaxInt32)
	p.interfaceName = r.Text("interface", maxNameSize)
}

// A closeNote from the leader says that all peers have everything.
type closeNote struct{}

func (*closeNote) write(w *wire.Writer)   { w.Int(kindClose) }
func (*closeNote) read(*wire.Reader, int) {}
