package protocol

// This file is the candidate's side of discovery, which discovery.go describes. A
// candidate keeps a list of its live followers. It fails the exchange if one has
// other group parameters, and sends the roster as soon as the list is long enough.

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"example.com/quasicast/internal/prose"
)

// A candidacy is the state of a peer while it is a candidate.
type candidacy struct {
	// followers has the live followers by name; of two with one name, the one that
	// was heard last. They are fewer than Config.Peers, since so many start the run.
	followers map[string]follower
	arrived   map[string]bool // the names of all that ever followed, up to the number expected
	interval  time.Duration   // between the hellos to all
}

// A follower is a peer's latest hello to this candidate.
type follower struct {
	hello
	id        ID
	lastHeard time.Duration
}

func newCandidacy() *candidacy {
	return &candidacy{followers: map[string]follower{}, arrived: map[string]bool{}}
}

// arrivals lists the peers that came and those that have left again, for the error at a timeout.
func (r *candidacy) arrivals(candidate string) string {
	arrived := slices.AppendSeq([]string{candidate}, maps.Keys(r.arrived))
	slices.Sort(arrived)
	text := clip("those that came: "+prose.Names(arrived), maxShortText*2/3)
	gone := slices.DeleteFunc(arrived, func(name string) bool { return name == candidate || r.followers[name].id != All })
	if len(gone) > 0 {
		text += "; gone again: " + prose.Names(gone)
	}
	return clip(text, maxShortText)
}

func (r *candidacy) forget(gone func(follower) bool) {
	maps.DeleteFunc(r.followers, func(_ string, f follower) bool { return gone(f) })
}

// candidateHello returns this peer's hello as a candidate.
func (m *Machine) candidateHello() hello {
	c := m.cfg
	return hello{name: c.Name, lead: c.Lead, heartbeat: m.ownHeartbeat(), candidate: true, arrived: len(m.discovery.candidacy.arrived) + 1}
}

func (m *Machine) tickCandidate() {
	d, r := &m.discovery, m.discovery.candidacy
	r.forget(func(f follower) bool { return m.now-f.lastHeard > missedHeartbeats*f.heartbeat })
	if m.tryStart(m.waited() >= m.cfg.Timeout); m.run == nil && m.now >= d.nextHello {
		m.send(All, m.candidateHello())
		// The interval doubles up to its limit. A hello to all costs a message for each
		// peer, so in a large group it starts at half that limit.
		r.interval = min(max(2*r.interval, firstInterval, time.Duration(m.cfg.Peers)*intervalPerPeer/2), m.helloInterval())
		d.nextHello = m.now + r.interval
	}
}

// receiveFollower handles a follower's hello. That is addressed to this candidate's
// ID, and so is no replay from an earlier run.
func (m *Machine) receiveFollower(from ID, h hello) {
	r := m.discovery.candidacy
	if text := m.disagreement(h); text != "" {
		m.Fail(Mismatch, text)
		m.send(from, m.abort())
		return
	}
	// A second ID with the same name is a restart or a duplicate. The answer gives the
	// newcomer the old ID to greet: if that peer is alive, it fails the exchange.
	before := r.followers[h.name].id
	r.followers[h.name] = follower{h, from, m.now}
	if !r.arrived[h.name] && len(r.arrived) < m.cfg.Peers-1 {
		r.arrived[h.name] = true
		m.noteArrivals(len(r.arrived)+1, "")
		m.cfg.Logger.Debug("peer arrived", "peer", h.name)
	}
	if m.tryStart(h.overdue); m.run != nil || m.failing != nil || (before == from && h.acked && !h.wantsArrivals) {
		return
	}
	answer := m.candidateHello()
	answer.acked = true
	if before != from {
		answer.duplicate = before
	}
	if h.wantsArrivals {
		answer.arrivals = r.arrivals(m.cfg.Name)
	}
	m.send(from, answer)
}

// disagreement describes how a follower's group parameters differ from this peer's, or returns "".
func (m *Machine) disagreement(h hello) string {
	c := m.cfg
	switch {
	case h.peers != c.Peers:
		return fmt.Sprintf("peer %q expects %d peers and peer %q expects %d", h.name, h.peers, c.Name, c.Peers)
	case h.minPeers != c.MinPeers:
		return fmt.Sprintf("peer %q needs at least %d peers and peer %q at least %d",
			h.name, cmp.Or(h.minPeers, h.peers), c.Name, cmp.Or(c.MinPeers, c.Peers))
	case h.params != c.Params:
		return fmt.Sprintf("peer %q asks for %q and peer %q for %q", h.name, h.params, c.Name, c.Params)
	}
	return ""
}

// tryStart begins the run and sends the roster, if all peers are here. If some peer
// is overdue, that is, has reached its timeout, Config.MinPeers suffice.
func (m *Machine) tryStart(overdue bool) {
	followers, need := m.discovery.candidacy.followers, m.cfg.Peers
	if overdue {
		need = cmp.Or(m.cfg.MinPeers, need)
	}
	if len(followers)+1 < need {
		return
	}
	chosen := slices.AppendSeq([]follower{{hello: m.hello(), id: m.cfg.ID}}, maps.Values(followers))
	slices.SortFunc(chosen, func(a, b follower) int { return cmp.Compare(a.name, b.name) })
	r := Roster{Heartbeat: maxHeartbeat, Limits: m.cfg.Limits}
	for _, f := range chosen {
		r.Members = append(r.Members, Member{ID: f.id, Name: f.name, Capabilities: f.capabilities})
		r.Heartbeat, r.Limits = min(r.Heartbeat, f.heartbeat), r.tightest(f.limits)
	}
	r.Leader = r.indexOf(m.cfg.ID)
	if size := r.messageSize(); size > r.MaxMessage {
		m.Fail(Mismatch, fmt.Sprintf("%d peers with these names need messages of %d bytes, but the transport's limit is %d",
			len(chosen), size, r.MaxMessage))
		return
	}
	if m.enter(r); len(chosen) > 1 {
		m.send(All, r)
	}
}
