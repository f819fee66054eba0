package multicast

import (
	"fmt"
	"time"
)

// Each peer monitors one other: the one that it is waiting for. If that peer
// stays silent, it is pinged over the transport, once in each retryInterval. It
// answers with a pong over the transport, and with a status of full size by
// multicast. Pongs without the status show that multicast alone is broken, and
// fail the machine within seconds. An outage of the whole host brings no pongs,
// and is waited out until silenceTimeout.

const (
	// These are the numbers of pongs without a datagram that fail the machine.
	maxPongsAtStart = 5  // three seconds, for a peer that has never been heard
	maxPongsLater   = 15 // eight seconds, to outlast a short outage

	// nobody stands for no member index.
	nobody = -1
)

// An UnreachableError says that a sender's datagrams do not reach a receiver,
// though the two can talk over the exchange's transport.
type UnreachableError struct {
	Group                       string // address and port
	Sender, SenderInterface     string
	Receiver, ReceiverInterface string
}

func (e *UnreachableError) Error() string {
	return fmt.Sprintf("multicast: datagrams to %s do not reach peer %q on interface %q from peer %q on interface %q",
		e.Group, e.Receiver, e.ReceiverInterface, e.Sender, e.SenderInterface)
}

// A failureDetector holds what is known of the monitored peer.
type failureDetector struct {
	peer        int           // its member index, or nobody
	silentSince time.Duration // since when it has been awaited, and its datagrams have not come
	aliveAt     time.Duration // when it last gave any sign of life, by multicast or over the transport
	pingAt      time.Duration // the earliest time for the next ping
	number      int           // the number that pings carry; only one pong counts for each number
	pongs       int           // how many pongs have counted since silentSince
}

// awaitedPeer returns the peer to monitor, or nobody, and when its datagrams last got through.
func (m *machine) awaitedPeer() (int, time.Duration) {
	switch sender := m.awaitedSender(); {
	case sender != nobody:
		return sender, m.members[sender].in.healthyAt
	case m.asLeader == nil:
		return m.leader, m.members[m.leader].heardAt
	case len(m.asLeader.polled) > 0:
		return m.asLeader.polled[0], m.members[m.asLeader.polled[0]].heardAt
	}
	return nobody, 0
}

// checkLiveness chooses the peer to monitor, and pings it or gives up on it if it is silent.
func (m *machine) checkLiveness(now time.Duration) {
	f := &m.liveness
	peer, heardAt := m.awaitedPeer()
	switch {
	case peer != f.peer:
		*f = failureDetector{peer: peer, silentSince: now, aliveAt: now, number: f.number + 1}
	case heardAt > f.silentSince:
		f.silentSince, f.aliveAt, f.pongs = heardAt, heardAt, 0
	}
	switch {
	case peer == nobody:
	case now-f.aliveAt > silenceTimeout:
		m.failSilent(peer)
	case m.joined() && now-f.silentSince >= retryInterval && now >= f.pingAt:
		f.pingAt = now + retryInterval
		m.sendNote(peer, &ping{f.number})
	}
}

// handlePing answers a ping, unless this peer has no key to multicast with yet.
func (m *machine) handlePing(now time.Duration, from int, p *ping) {
	if !m.joined() {
		return
	}
	m.sendNote(from, &pong{p.number, m.interfaceName})
	// Many peers may ping at once, and one status serves them all.
	if now-m.status.pingedAt >= retryInterval/4 {
		m.status.pingedAt = now
		m.status.require(now, m.layout.datagramSize)
	}
}

// handlePong counts a pong of the monitored peer, and fails the machine after too many.
func (m *machine) handlePong(now time.Duration, from int, answer *pong) {
	f, p := &m.liveness, &m.members[from]
	if from != f.peer || answer.number != f.number {
		return
	}
	f.number++
	f.pongs++
	f.aliveAt = now
	if f.pongs < maxPongsAtStart || p.replay.highest > 0 && f.pongs < maxPongsLater {
		return
	}
	var err error = &UnreachableError{
		Group:  m.join.group,
		Sender: m.users[from], SenderInterface: answer.interfaceName,
		Receiver: m.users[m.self], ReceiverInterface: m.interfaceName,
	}
	switch {
	case now-p.heardAt < 2*retryInterval:
		err = fmt.Errorf("%w (small ones do: try an MTU below %d)", err, m.layout.datagramSize+m.headers)
	case m.stats.Forged > m.earlier.Forged:
		err = fmt.Errorf("%w (%d datagrams failed their check: do all peers have the same token?)", err, m.stats.Forged-m.earlier.Forged)
	}
	m.fail(err)
}

// failSilent fails the machine because of a peer that has sent nothing for silenceTimeout.
func (m *machine) failSilent(peer int) {
	m.fail(fmt.Errorf("multicast: %q on interface %q has had no answer from %q for %v",
		m.users[m.self], m.interfaceName, m.users[peer], silenceTimeout))
}
