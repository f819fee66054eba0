package protocol

import (
	"cmp"
	"fmt"
	"slices"
)

// Excuse counts all peers as heard: the exchange moves on by another way than messages.
func (m *Machine) Excuse() {
	for _, p := range m.run.monitored {
		p.lastHeard = m.now
	}
}

func (m *Machine) markAlive(index int) {
	if p := m.run.byIndex[index]; p != nil {
		p.lastHeard = m.now
	}
}

// watch ends the run for a peer that has gone silent, or was started anew.
func (m *Machine) checkLiveness() {
	r, expired := m.run, false
	var silent []string
	for _, p := range r.monitored {
		name, quiet, absent := r.Members[p.index].Name, m.now-p.lastHeard, missedHeartbeats*r.Beat
		if p.restarted != All && min(quiet, m.now-p.restartedFirst) > absent && m.now-p.restartedLast <= missedHeartbeats*maxHeartbeat {
			m.Fail(Restart, fmt.Sprintf("peer %q was started anew", name))
			return
		}
		if quiet >= r.Timeout-absent {
			silent, expired = append(silent, name), expired || quiet >= r.Timeout
		}
	}
	if expired {
		m.Fail(Timeout, fmt.Sprintf("%d of %d peers went silent for %v: %s", len(silent), len(r.Members), r.Timeout, list(silent)))
	}
}

// receiveFromOutside handles a message that is not of this run, though its sender may have a seat.
func (m *Machine) receiveFromOutside(msg Message) {
	r := m.run
	index, member := r.indexes[msg.From]
	switch b := msg.body.(type) {
	case hello:
		if !member {
			m.noteRestart(msg.From, b.name)
		} else if r.leads() && m.now-r.began >= m.retryInterval() { // it has missed the roster, and not just crossed it
			m.markAlive(index)
			m.send(msg.From, r.Roster)
		}
	case Roster:
		if b.indexOf(m.cfg.ID) >= 0 { // two hosts have each found enough peers
			m.send(msg.From, abort{Failure{Left, m.cfg.Name, "it has joined another run of this group"}})
		}
	case abort:
		if member && r.byIndex[index] != nil && msg.To != All {
			// It failed, or left, just as the run began.
			if !b.Cause.endsDiscovery() {
				b.Cause, r.byIndex[index].gone = Restart, true
			}
			m.fail(b.Failure)
		}
	}
}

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
