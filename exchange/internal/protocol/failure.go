package protocol

import (
	"slices"
	"strings"
	"time"
)

// A Cause is the kind of a failure.
type Cause uint8

// The causes.
const (
	Failed    Cause = iota // anything else, such as a full disk
	Timeout                // peers did not come, or went silent
	Duplicate              // two peers have one name
	Mismatch               // peers differ in version or settings
	Conflict               // peers have one segment or file with different contents
	Restart                // a member is gone, and the peers should gather again
	causes
)

// How long a failed peer stays to tell the others. In the lobby it also waits
// for peers that have yet to start.
const (
	runNotice   = 2 * time.Second
	lobbyNotice = 5 * time.Second
)

// A Failure is why an exchange ended. Peer and Text may come from another peer.
type Failure struct {
	Cause Cause
	Peer  string // who found it
	Text  string
}

type ending struct {
	Failure
	next, until time.Duration
}

// Failure returns why the exchange has failed, or nil.
func (m *Machine) Failure() *Failure {
	if m.failing == nil {
		return nil
	}
	return &m.failing.Failure
}

// Fail ends the exchange and tells the other peers. It does nothing if the
// exchange has already failed or succeeded.
func (m *Machine) Fail(cause Cause, text string) {
	m.fail(Failure{cause, m.cfg.Name, text}, lobbyNotice)
}

func (m *Machine) fail(f Failure, notice time.Duration) {
	if m.failing != nil || m.stopped || (m.run != nil && m.run.self.stage >= complete) {
		return
	}
	if m.run != nil {
		notice = runNotice
	}
	m.failing = &ending{Failure: f, until: m.now + min(notice, m.cfg.Timeout)}
	if m.run == nil && !f.Cause.spreads() {
		m.send(All, m.abort())
		m.stopped = true
		return
	}
	for _, c := range m.lobby.candidates {
		if !c.failed {
			m.send(c.id, m.abort())
		}
	}
	m.tickFailing()
}

// spreads reports whether a failure in the lobby concerns the others there.
// If it does not, they go on waiting, and the peer can be started again.
func (c Cause) spreads() bool { return c == Duplicate || c == Mismatch }

func (m *Machine) abort() abort {
	f, room := m.failing.Failure, m.cfg.MaxMessage
	if m.run != nil {
		room = m.run.MaxMessage
	}
	f.Text = clip(f.Text, min(maxText, room-overhead-MaxName))
	return abort{Failure: f, expect: m.lobby.expect, stay: max(m.failing.until-m.now, 0).Truncate(time.Millisecond)}
}

func (m *Machine) tickFailing() {
	if m.now >= m.failing.next {
		m.send(All, m.abort())
		m.failing.next = m.now + min(m.retry(), runNotice/10)
	}
	m.stopped = m.now >= m.failing.until || m.allTold()
}

func (m *Machine) allTold() bool {
	if r := m.run; r != nil {
		return !slices.ContainsFunc(r.others, func(p *peer) bool { return !p.failed && m.now-p.heard <= absentBeats*r.Beat })
	}
	l := &m.lobby
	return len(l.candidates) >= l.expect-1 && !slices.ContainsFunc(l.candidates, func(c *candidate) bool { return !c.failed })
}

func (m *Machine) abortInLobby(msg Message, a abort) {
	if msg.run != 0 || !a.Cause.spreads() {
		m.lobby.forget(msg.From)
		if msg.run != 0 && m.failing == nil {
			m.lobby.nextHello = min(m.lobby.nextHello, m.now+m.retry()) // in case that run is this peer's too
		}
		return
	}
	if m.failing == nil && msg.To == All {
		m.send(msg.From, m.hello(true)) // it may be an old message; a living sender will answer
		return
	}
	if c := m.lobby.candidate(msg.From); c != nil {
		c.failed = true
	}
	m.lobby.expect = max(m.lobby.expect, a.expect)
	m.fail(a.Failure, min(a.stay, lobbyNotice))
}

func (m *Machine) abortInRun(p *peer, msg Message, a abort) {
	p.failed = true
	if msg.run == 0 && !a.Cause.spreads() {
		a.Cause = Restart // it left the lobby just as the run began
	}
	m.fail(a.Failure, runNotice)
}

// clip shortens text to at most n bytes, at the edge of a character.
func clip(text string, n int) string {
	if len(text) <= n {
		return text
	}
	return strings.ToValidUTF8(text[:n-3], "") + "..."
}
