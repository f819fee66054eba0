package protocol

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"
)

// maxCandidates bounds the memory that strangers can take.
const maxCandidates = 4 * MaxPeers

// The lobby is what a peer knows before it is part of a run.
type lobby struct {
	candidates []*candidate
	expect     int           // the largest number of peers that anyone has asked for
	came       []string      // the names of the other peers that have come, even if they left
	arrival    time.Duration // of the last of them
	nextHello  time.Duration
	pause      time.Duration // between hellos; grows to one beat
	sawBusy    bool          // peers of this group are in a run of their own
	sawForged  bool          // somebody has another secret
}

// A candidate is a peer that was heard in the lobby.
type candidate struct {
	hello
	id    ID
	heard time.Duration
	// live is set once the candidate has addressed this peer by its ID, which
	// no message left over from an earlier run can do.
	live   bool
	failed bool
}

// candidate returns the record of a peer, which is new if need be, or nil if there is no room.
func (l *lobby) candidate(id ID) *candidate {
	if i := slices.IndexFunc(l.candidates, func(c *candidate) bool { return c.id == id }); i >= 0 {
		return l.candidates[i]
	}
	if len(l.candidates) == maxCandidates {
		return nil
	}
	l.candidates = append(l.candidates, &candidate{id: id})
	return l.candidates[len(l.candidates)-1]
}

func (l *lobby) forget(id ID) {
	l.candidates = slices.DeleteFunc(l.candidates, func(c *candidate) bool { return c.id == id })
}

// present returns one live candidate for each name, in the order of the names.
// Of two with one name it takes the one heard last: the other has died, or else
// the two will find each other and end the exchange.
func (l *lobby) present() []*candidate {
	list := slices.DeleteFunc(slices.Clone(l.candidates), func(c *candidate) bool { return !c.live || c.failed })
	slices.SortStableFunc(list, func(a, b *candidate) int {
		return cmp.Or(cmp.Compare(a.name, b.name), cmp.Compare(b.heard, a.heard))
	})
	return slices.CompactFunc(list, func(a, b *candidate) bool { return a.name == b.name })
}

// Present returns how many peers have come, this one included.
func (m *Machine) Present() int {
	if m.run != nil {
		return len(m.run.Members)
	}
	return min(len(m.lobby.present())+1, m.cfg.Peers)
}

// Forged notes that a message failed its check, as those under another secret do.
func (m *Machine) Forged() {
	if m.run == nil && !m.lobby.sawForged {
		m.lobby.sawForged = true
		m.cfg.Logger.Warn("ignoring a peer of this group that has a different token")
	}
}

func (m *Machine) hello(ask bool) hello {
	c := m.cfg
	return hello{
		version: Version, name: c.Name, peers: c.Peers, terms: c.Terms,
		lead: c.Lead, carrier: c.Carrier, ask: ask, maxMessage: c.MaxMessage, beat: m.ownBeat(),
	}
}

func (m *Machine) tickLobby() {
	l := &m.lobby
	l.candidates = slices.DeleteFunc(l.candidates, func(c *candidate) bool { return m.now-c.heard > absentBeats*c.beat })
	if m.now >= l.nextHello {
		m.send(All, m.hello(false))
		l.pause = min(max(2*l.pause, m.retry()), m.beat())
		l.nextHello = m.now + l.pause
	}
	m.tryStart()
	if m.run == nil && m.failing == nil && m.now-l.arrival >= m.cfg.Timeout {
		m.Fail(Timeout, m.describeWait())
	}
}

func (m *Machine) describeWait() string {
	came := slices.Sorted(slices.Values(append([]string{m.cfg.Name}, m.lobby.came...)))
	text := fmt.Sprintf("%d of %d peers did not come within %v; those that came: %s",
		m.cfg.Peers-len(came), m.cfg.Peers, m.cfg.Timeout, list(came))
	if len(came) == m.cfg.Peers {
		text = fmt.Sprintf("all %d peers came, but did not start within %v", m.cfg.Peers, m.cfg.Timeout)
		here := m.lobby.present()
		left := slices.DeleteFunc(slices.Clone(m.lobby.came), func(name string) bool {
			return slices.ContainsFunc(here, func(c *candidate) bool { return c.name == name })
		})
		if len(left) > 0 {
			text += "; gone again: " + list(left)
		}
	}
	if m.lobby.sawBusy {
		text += "; other peers of this group had started without this one"
	}
	if m.lobby.sawForged {
		text += "; a peer with a different token was turned away"
	}
	return text
}

// list quotes the first few names.
func list(names []string) string {
	const most = 20
	var parts []string
	for _, name := range names[:min(len(names), most)] {
		parts = append(parts, fmt.Sprintf("%q", name))
	}
	if len(names) > most {
		parts = append(parts, fmt.Sprintf("and %d more", len(names)-most))
	}
	return strings.Join(parts, ", ")
}

func (m *Machine) receiveInLobby(msg Message) {
	switch b := msg.body.(type) {
	case hello:
		m.greet(msg, b)
	case Roster:
		if m.failing == nil {
			m.enter(b)
		} else if b.index(m.cfg.ID) >= 0 {
			m.send(msg.From, m.abort())
		}
	case abort:
		m.abortInLobby(msg, b)
	case status:
		m.lobby.sawBusy = true
		m.lobby.forget(msg.From)
	}
}

func (m *Machine) greet(msg Message, h hello) {
	c := m.lobby.candidate(msg.From)
	if c == nil {
		return
	}
	c.hello, c.heard = h, m.now
	if h.version != Version {
		// A hello is all that the two versions share. It lets the other side see the difference too.
		if !c.failed || msg.To == All {
			m.send(c.id, m.hello(false))
		}
		c.failed = true
		m.Fail(Mismatch, fmt.Sprintf("peer %q speaks protocol version %d and peer %q version %d; run the same release on all peers",
			h.name, h.version, m.cfg.Name, Version))
		return
	}
	m.lobby.expect = max(m.lobby.expect, h.peers)
	if m.failing != nil {
		m.send(c.id, m.abort())
		return
	}
	arrived := !c.live && msg.To != All
	c.live = c.live || arrived
	if h.ask || !c.live {
		m.send(c.id, m.hello(!c.live))
	}
	if arrived {
		m.admit(c)
	}
}

// admit checks a candidate that has just proved to be alive.
func (m *Machine) admit(c *candidate) {
	switch {
	case c.name == m.cfg.Name:
		m.Fail(Duplicate, fmt.Sprintf("two peers have the name %q; give each a name of its own", c.name))
	case c.peers != m.cfg.Peers:
		m.Fail(Mismatch, fmt.Sprintf("peer %q expects %d peers and peer %q expects %d", c.name, c.peers, m.cfg.Name, m.cfg.Peers))
	case c.terms != m.cfg.Terms:
		m.Fail(Mismatch, fmt.Sprintf("peer %q asks for %q and peer %q for %q", c.name, c.terms, m.cfg.Name, m.cfg.Terms))
	default:
		if l := &m.lobby; len(l.came) < m.cfg.Peers-1 && !slices.Contains(l.came, c.name) {
			l.came, l.arrival = append(l.came, c.name), m.now
		}
		m.cfg.Logger.Debug("peer arrived", "peer", c.name)
		m.tryStart()
	}
}

// tryStart announces a roster if enough peers are here and this one leads them:
// the leader is the peer with the lowest ID among those who ask to lead, or else among all.
func (m *Machine) tryStart() {
	others := m.lobby.present()
	if len(others) < m.cfg.Peers-1 {
		return
	}
	for _, c := range others {
		if (c.lead && !m.cfg.Lead) || (c.lead == m.cfg.Lead && c.id < m.cfg.ID) {
			return
		}
	}
	chosen := slices.Concat(others[:m.cfg.Peers-1], []*candidate{{id: m.cfg.ID, hello: m.hello(false)}})
	slices.SortFunc(chosen, func(a, b *candidate) int { return cmp.Compare(a.name, b.name) })
	r := Roster{Beat: maxBeat, MaxMessage: m.cfg.MaxMessage}
	for _, c := range chosen {
		r.Members = append(r.Members, Member{ID: c.id, Name: c.name, Carrier: c.carrier})
		r.Beat, r.MaxMessage = min(r.Beat, c.beat), min(r.MaxMessage, c.maxMessage)
	}
	r.Leader = r.index(m.cfg.ID)
	if need := r.controlSize(); need > r.MaxMessage {
		m.Fail(Mismatch, fmt.Sprintf("%d peers with these names need messages of %d bytes, but the transport's limit is %d",
			len(chosen), need, r.MaxMessage))
		return
	}
	m.enter(r)
	m.send(All, r)
}
