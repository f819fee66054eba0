package protocol

// This file is the failure detector of a run. The leader monitors every member,
// and each member monitors the leader. Any message of the run is a sign of life.
// A monitored member that is silent for the timeout fails the run.
//
// A member that crashed and was started again need not cost the whole timeout. Its
// new attempt sends hellos under the old name. If those go on while the old attempt
// stays silent for a few heartbeats, the run fails with the cause Restart, so that
// all can begin a new one. If the old attempt still speaks, the newcomer is
// just another peer with the same name, and is ignored.

import (
	"cmp"
	"fmt"
	"slices"

	"example.com/quasicast/internal/prose"
)

// MarkAllAlive counts all monitored members as heard just now. The caller uses it while
// a carrier makes progress, since the carrier's traffic may crowd out heartbeats.
func (m *Machine) MarkAllAlive() {
	for _, p := range m.run.monitored {
		p.lastHeard = m.now
	}
}

// markAlive records a sign of life from a member, if this one monitors it.
func (m *Machine) markAlive(index int) {
	if p := m.run.byIndex[index]; p != nil {
		p.lastHeard = m.now
	}
}

// checkLiveness fails the run if a monitored member has gone silent or has restarted.
// The error also names the members that are within a few heartbeats of the timeout.
func (m *Machine) checkLiveness() {
	r, expired := m.run, false
	var silent []string
	for _, p := range r.monitored {
		name, quiet, absent := r.Members[p.index].Name, m.now-p.lastHeard, missedHeartbeats*r.Heartbeat
		if p.restarted != All && min(quiet, m.now-p.restartedFirst) > absent && m.now-p.restartedLast <= missedHeartbeats*maxHeartbeat {
			m.Fail(Restart, fmt.Sprintf("peer %q was started anew", name))
			return
		}
		if quiet >= r.Timeout-absent {
			silent, expired = append(silent, name), expired || quiet >= r.Timeout
		}
	}
	if expired {
		m.Fail(Timeout, fmt.Sprintf("%d of %d peers went silent for %v: %s", len(silent), len(r.Members), r.Timeout, prose.Names(silent)))
	}
}

// receiveFromOutside handles a message that is not of this run. Its sender may be
// a stranger, or a member that has not got the roster.
func (m *Machine) receiveFromOutside(msg Message) {
	r := m.run
	index, member := r.indexes[msg.From]
	switch b := msg.body.(type) {
	case hello:
		if !member {
			m.noteRestart(msg.From, b.name)
		} else if r.leads() && m.now-r.began >= m.retryInterval() {
			// The hello is too late to have crossed the roster on the way, so the roster was lost.
			m.markAlive(index)
			m.send(msg.From, r.Roster)
		}
	case Roster:
		if b.indexOf(m.cfg.ID) >= 0 { // two candidates have both counted this peer, and it has joined the other
			m.send(msg.From, abort{Failure{Left, m.cfg.Name, "it has joined another run of this group"}})
		}
	case abort:
		if member && r.byIndex[index] != nil && msg.To != All {
			// A member has failed or left before the roster reached it.
			if !b.Cause.endsDiscovery() {
				b.Cause, r.byIndex[index].gone = Restart, true
			}
			m.fail(b.Failure)
		}
	}
}

// noteRestart records a hello from a stranger that has the name of a monitored member.
func (m *Machine) noteRestart(id ID, name string) {
	r := m.run
	index, ok := slices.BinarySearchFunc(r.Members, name, func(p Member, name string) int { return cmp.Compare(p.Name, name) })
	if !ok || r.byIndex[index] == nil {
		return
	}
	p := r.byIndex[index]
	if p.restarted != id {
		p.restarted, p.restartedFirst = id, m.now
	}
	p.restartedLast = m.now
}
