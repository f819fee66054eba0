// Package peer is one attempt of one peer at a join. It is the [coordinator.Group] whose other
// users are on other hosts: each step of the coordinator's loop becomes barriers and transfers of
// a [session.Session].
//
//	Plan     inventories go to the leader, and its plan comes to all (plan.go)
//	Move     packets go through the transport or the carrier (move.go, repair.go)
//	Barrier  the leader merges the status of all (status.go)
//
// The loop runs on a goroutine of its own, while the session keeps up the heartbeats. So a store
// that hangs cannot hold up a timeout or an interruption (watch.go).
package peer

import (
	"context"
	"errors"
	"maps"
	"sync"
	"time"

	"example.com/quasicast/codec"
	"example.com/quasicast/exchange/internal/protocol"
	"example.com/quasicast/exchange/internal/session"
	"example.com/quasicast/internal/coordinator"
	"example.com/quasicast/internal/endpoint"
	"example.com/quasicast/internal/manifest"
	"example.com/quasicast/internal/replica"
	"example.com/quasicast/store"
)

// grace is how long calls to the store get to return, once the run has ended.
const grace = 2 * time.Second

// Config describes a peer.
type Config struct {
	Session session.Config
	Run     coordinator.Options
	// Replica is closed when [Run] ends. Limiter is the one that it uses.
	Replica replica.Replica
	Limiter *replica.Limiter
	// Spill, if not nil, takes the place of the replica's.
	Spill codec.Spill
	// Progress may be nil. Calls do not overlap.
	Progress func(Progress)
}

// An Outcome says how an attempt has ended, and what was done.
type Outcome struct {
	coordinator.Result
	session.Status
	// Finished says that the loop has come to its end, as it then has on all peers. Whatever
	// Failure says, all has arrived but the Conflicts and Problems.
	Finished bool
	// Stopped has the conflicts that kept a plan from running, if any.
	Stopped []store.Conflict

	// Absent counts the peers that did not come, and AllSkipped the names that all have skipped.
	Absent, AllSkipped int
	// OtherSenders and OtherBytes count the packets of the other peers, in the rounds that have ended.
	OtherSenders map[string]int
	OtherBytes   int64
	// Objector names the first peer that could not open the plan for conflicts. It is empty if
	// the planner has found them.
	Objector string
	// Time is by phase, and StoreTime is how long the store was busy while packets moved.
	Time      [Finishing + 1]time.Duration
	StoreTime time.Duration
}

type peer struct {
	cfg     Config
	session *session.Session

	// Only the goroutine of the loop uses these.
	roster protocol.Roster // empty until the first Plan
	self   int
	moves  int       // how many plans have run
	moved  *transfer // the last, until the next barrier has told what each member sent

	// The watchdog, and Run if it leaves the loop behind, read these meanwhile.
	mu       sync.Mutex
	outcome  Outcome // all that is not the coordinator's or the session's
	phase    Phase
	entered  time.Time      // when the phase began
	hashed   Progress       // of the listing
	decoding *endpoint.User // of the last Move
}

// Run returns when the run has ended for this peer, or within seconds of the end of ctx. It fails
// only if it cannot listen on the transport.
func Run(ctx context.Context, cfg Config) (*Outcome, error) {
	s, workCtx, err := session.Open(ctx, cfg.Session)
	if err != nil {
		return nil, err
	}
	p := &peer{cfg: cfg, session: s, entered: time.Now()}
	p.outcome.OtherSenders = make(map[string]int)
	loop := coordinator.New(p, []replica.Replica{cfg.Replica}, cfg.Run)
	stopWatching := p.startWatching(workCtx)

	// If a call to the store hangs, this goroutine is left behind. It closes the replica when the
	// call returns, so a folder's lock and descriptors last no longer than the call.
	idle, closed := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(closed)
		p.end(workCtx, loop.Run(workCtx))
		cfg.Limiter.Close()
		close(idle)
		if err := cfg.Replica.Close(); err != nil {
			cfg.Session.Logger.Warn("could not clean up", "error", err)
		}
	}()
	// The carrier belongs to the caller, so it must have returned before Run does. But it cannot
	// while it delivers a packet to a spill that hangs.
	for carrierDone := s.Wait(ctx); carrierDone != nil && !closesWithin(carrierDone, grace); {
		if _, silent := cfg.Limiter.Stalled(); silent >= grace {
			break
		}
	}
	isIdle := closesWithin(idle, grace)
	stopWatching()
	s.Close()
	outcome := p.snapshot()
	outcome.Result, outcome.Status = loop.Result(), s.Status()

	// Removing large working files may take a while, so this gets more than the grace. The next
	// attempt needs the folder's lock, so it waits in any case.
	if (isIdle || outcome.Restart()) && !closesWithin(closed, cfg.Session.StoreTimeout/warnDivisor+grace) {
		cfg.Session.Logger.Warn("cleaning up takes long, and goes on in the background")
	}
	return outcome, nil
}

// Restart reports whether a member was lost, and the peers should gather again.
func (o *Outcome) Restart() bool { return o.Failure != nil && o.Failure.Cause == protocol.Restart }

func closesWithin(c <-chan struct{}, limit time.Duration) bool {
	select {
	case <-c:
		return true
	case <-time.After(limit):
		return false
	}
}

// end tells the session how the loop has ended. All peers come to conflicts at the same barrier,
// so these are no failure of the protocol.
func (p *peer) end(ctx context.Context, err error) {
	stopped, ok := errors.AsType[*coordinator.StoppedError](err)
	if err != nil && !ok {
		p.abort(ctx, err)
		return
	}
	p.update(func() {
		if p.outcome.Finished = err == nil; ok {
			p.outcome.Stopped = stopped.Conflicts
		}
	})
	p.session.Leave()
}

// abort ends the run on all peers, unless the error comes of its having ended.
func (p *peer) abort(ctx context.Context, err error) {
	if ctx.Err() == nil {
		p.session.Fail(protocol.Failed, err)
	}
}

func (p *peer) update(change func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	change()
}

func (p *peer) snapshot() *Outcome {
	p.mu.Lock()
	defer p.mu.Unlock()
	o := p.outcome
	o.OtherSenders = maps.Clone(o.OtherSenders)
	o.Time[p.phase] += time.Since(p.entered)
	return &o
}

// enter begins a phase, and books the time of the last.
func (p *peer) enter(phase Phase) {
	p.cfg.Session.Logger.Debug("next phase", "phase", phase)
	p.update(func() {
		now := time.Now()
		p.outcome.Time[p.phase] += now.Sub(p.entered)
		p.phase, p.entered = phase, now
	})
}

// List implements [coordinator.Group]. The first listing runs while the session looks for the others.
func (p *peer) List(ctx context.Context, replicas []replica.Replica) ([]*manifest.Inventory, error) {
	if p.roster.Members != nil {
		p.cfg.Session.Logger.Info("planning again for what a fault has held back", "round", p.moves+1)
		p.enter(Listing)
	}
	inv, err := replicas[0].List(ctx, func(done, total int64) {
		p.update(func() { p.hashed = Progress{Done: done, Total: total} })
	})
	return []*manifest.Inventory{inv}, err
}
