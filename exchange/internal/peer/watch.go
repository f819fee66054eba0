package peer

import (
	"context"
	"errors"
	"fmt"
	"time"

	"example.com/quasicast/exchange/internal/protocol"
	"example.com/quasicast/exchange/internal/session"
)

const (
	watchPeriod = 100 * time.Millisecond
	// A call to the store gets a warning when it has taken the timeout divided by warnDivisor.
	warnDivisor = 20
)

// A Phase has the values of the public exchange.Phase, which documents them.
type Phase int

// The phases, in order.
const (
	Listing Phase = iota
	Gathering
	Planning
	Transferring
	Finishing
)

func (p Phase) String() string {
	if p < Listing || p > Finishing {
		return "unknown"
	}
	return [...]string{"listing", "gathering", "planning", "transferring", "finishing"}[p]
}

// Progress is the state of a peer, as the public exchange.Progress documents it.
type Progress struct {
	Phase       Phase
	Peers       int
	Done, Total int64
}

// startWatching applies the store's timeout, and reports progress after changes and once more at the
// end. These have a goroutine each, so that a slow progress function does not delay the timeout.
func (p *peer) startWatching(ctx context.Context) (stop func()) {
	var warned string
	stopStore := session.Every(min(watchPeriod, p.cfg.Session.StoreTimeout/warnDivisor), func() { warned = p.watchStore(ctx, warned) })
	if p.cfg.Progress == nil {
		return stopStore
	}
	var last Progress
	report := func() {
		if now := p.progress(); now != last {
			last = now
			p.cfg.Progress(now)
		}
	}
	stopReports := session.Every(watchPeriod, report)
	return func() { stopStore(); stopReports(); report() }
}

func (p *peer) progress() Progress {
	p.mu.Lock()
	phase, hashed, decoding := p.phase, p.hashed, p.decoding
	p.mu.Unlock()
	now := Progress{Phase: phase, Peers: p.session.Status().Present}
	if phase == Listing {
		now.Done, now.Total = hashed.Done, hashed.Total
	} else if phase >= Transferring && decoding != nil {
		written, missing := decoding.Stored()
		now.Done, now.Total = int64(written), int64(written+missing)
	}
	return now
}

// watchStore ends the run for a call that hangs, and warns of one that may. A peer's heartbeats go
// on while its store hangs, so only that peer can tell. It takes and returns the warning that holds.
func (p *peer) watchStore(ctx context.Context, warned string) (warning string) {
	what, silent := p.cfg.Limiter.Stalled()
	limit := p.session.Status().StoreTimeout
	stalledFor := func(d time.Duration) string {
		return fmt.Sprintf("the store of peer %q has been %s for %v without an answer", p.cfg.Session.Name, what, d)
	}
	switch {
	case ctx.Err() != nil:
	case silent >= limit:
		p.session.Fail(protocol.Stuck, errors.New(stalledFor(limit)))
	case silent >= limit/warnDivisor:
		if warning = fmt.Sprintf("%s; the exchange ends after %v", stalledFor(limit/warnDivisor), limit); warning != warned {
			p.cfg.Session.Logger.Warn("waiting for a store", "reason", warning)
		}
	}
	if warning != "" || warned != "" {
		p.session.Warn(warning)
	}
	return warning
}
