package protocol

// This file has the messages that do not wait for a barrier. An alert holds a
// member's warning, or the news that the carrier has been given up in this step.
// A member sends it to the leader, who passes it on to all, and both repeat their
// own with each heartbeat, in case it was lost. A note goes directly from one
// member's carrier to another's.

import (
	"fmt"

	"example.com/quasicast/internal/escape"
)

// FallBack tells all members to give up the carrier in this step.
func (m *Machine) FallBack(reason string) {
	if s := &m.run.step; s.fallback == "" && m.failing == nil {
		s.fallback = clip(fmt.Sprintf("peer %q: %s", m.cfg.Name, reason), maxShortText)
		m.alert(m.run.warning)
	}
}

// FallbackReason returns why the carrier was given up in this step, or "" if it was
// not. The text may come from another peer.
func (m *Machine) FallbackReason() string { return m.run.step.fallback }

// Warn makes the other members log a warning. It is repeated until Warn is called
// with another text, or with "". During discovery Warn does nothing.
func (m *Machine) Warn(text string) {
	if text = clip(text, maxShortText); m.run != nil && text != m.run.warning && m.failing == nil {
		m.run.warning = text
		m.alert(text)
	}
}

// alert sends a warning and the step's reason for a fallback, unless both are empty.
func (m *Machine) alert(warning string) {
	r := m.run
	if a := (alert{r.step.number, r.step.fallback, warning}); a.fallback != "" || a.warning != "" {
		m.send(r.newsTarget(), a)
	}
}

// receiveAlert logs a warning that is new, and records a fallback. The leader passes
// a fallback on at once, but at most one warning for each heartbeat.
func (m *Machine) receiveAlert(p *peerState, a alert) {
	r, relay := m.run, ""
	if a.warning != "" && a.warning != p.warning && a.warning != r.warning {
		p.warning = a.warning
		m.cfg.Logger.Warn("waiting for a store", "reason", escape.Text(a.warning))
	}
	if m.now >= r.nextRelay && a.warning != "" { // many members may warn at once, each with every heartbeat
		relay, r.nextRelay = a.warning, m.now+r.Heartbeat
	}
	news := a.step == r.step.number && a.fallback != "" && r.step.fallback == ""
	if news {
		r.step.fallback = a.fallback
	}
	if r.leads() && (news || relay != "") {
		m.alert(relay)
	}
}

// A Note is a control message from one member's carrier to another's. The machine
// delivers it at most as reliably as the transport does.
type Note struct {
	From int // the sender's member index
	Step int
	Data []byte
}

// SendNote sends a note for a step to the carrier of the member with index to, or of
// all if to is negative. It keeps data, and reports whether the note fits in a message.
func (m *Machine) SendNote(step, to int, data []byte) bool {
	if len(data) > m.run.MaxMessage-overhead {
		return false
	}
	if to < 0 {
		m.send(All, Note{Step: step, Data: data})
	} else if to < len(m.run.Members) {
		m.send(m.run.Members[to].ID, Note{Step: step, Data: data})
	}
	return true
}
