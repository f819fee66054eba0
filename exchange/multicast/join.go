package multicast

import (
	"crypto/sha256"
	"fmt"
	"time"

	"example.com/quasicast/exchange/multicast/internal/congestion"
)

// This is the leader's side of the joining phase. The leader collects a join
// request from every peer, itself included, and answers each with the group
// parameters. Notes can be lost, so it asks again for requests that are missing,
// and sends the parameters again to peers that do not answer its probes.

// handleJoin records a peer's join request, unless that disagrees with the leader's own.
func (m *machine) handleJoin(now time.Duration, from int, j *joinRequest) {
	l := m.asLeader
	switch {
	case l.members[from].join != nil:
	case j.group != m.join.group:
		m.fail(fmt.Errorf("multicast: %q uses the group %q, but %q uses %q",
			m.users[from], j.group, m.users[m.self], m.join.group))
	case j.sealed != m.join.sealed:
		m.fail(fmt.Errorf("multicast: only one of %q and %q has a token", m.users[from], m.users[m.self]))
	default:
		l.members[from].join = j
		if l.missingJoins--; l.missingJoins == 0 {
			m.sendParams(now)
		}
	}
}

// sendParams works out the group parameters from all join requests, sends each
// peer its own, and starts the search for the datagram size.
func (m *machine) sendParams(now time.Duration) {
	l := m.asLeader
	common := groupParams{rate: congestion.EncodeRate(m.initialRate)}
	size, totalLoad, peersOnHost, salts := maxDatagram, 0.0, map[uint64]int{}, sha256.New()
	for i, p := range l.members {
		j := p.join
		size, totalLoad = min(size, j.maxSize), totalLoad+float64(j.load)
		peersOnHost[j.host]++
		salts.Write(j.salt[:])
		if j.rateCap > 0 && (common.rateCap == 0 || j.rateCap < common.rateCap) {
			common.rateCap = j.rateCap
		}
		// The peer that sends least receives most, so it is the best first limiter.
		if j.load < l.members[common.limiter].join.load {
			common.limiter = i
		}
	}
	common.salt = [16]byte(salts.Sum(nil))
	for _, p := range l.members {
		common.epochSize += quotaOf(float64(p.join.load), totalLoad, len(l.members))
	}
	for i := range l.members {
		p := &l.members[i]
		p.params = common
		p.params.joinSalt, p.params.sharesHost = p.join.salt, peersOnHost[p.join.host] > 1
		p.params.quota = quotaOf(float64(p.join.load), totalLoad, len(l.members))
		if i != m.self {
			m.sendNote(i, &p.params)
		}
	}
	m.startProbing(now, &l.members[m.self].params)
	l.repeatAt = now + retryInterval/2
	l.members[m.self].confirmed = true
	l.search = sizeSearch{size: size, unconfirmed: len(l.members) - 1, rtt: maxDelay}
	l.beaconSoon(now)
}

// repeatNotes makes up for lost join requests and lost group parameters.
func (m *machine) repeatNotes(now time.Duration) {
	l := m.asLeader
	if now < l.repeatAt {
		return
	}
	if m.joined() {
		l.repeatAt = now + retryInterval
		for _, i := range l.polled {
			if m.members[i].replay.highest == 0 && l.members[i].overdue() {
				m.sendNote(i, &l.members[i].params)
			}
		}
		return
	}
	l.repeatAt = now + min(now, 4*retryInterval) // the pauses double, up to a bound
	for i := range l.members {
		if l.members[i].join != nil {
			continue
		}
		m.sendNote(i, &retryRequest{})
		if now > silenceTimeout {
			m.failSilent(i)
		}
	}
}
