package exchange

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"example.com/quasicast/exchange/internal/peer"
	"example.com/quasicast/exchange/internal/protocol"
	"example.com/quasicast/internal/escape"
	"example.com/quasicast/internal/prose"
	"example.com/quasicast/internal/replica"
	"example.com/quasicast/store"
)

// Causes to test for with [errors.Is]. They hold on every peer, whichever found the fault.
var (
	// ErrTimeout marks peers that did not come or went silent, or a store that hangs.
	ErrTimeout = errors.New("timeout")
	// ErrDuplicateName marks two peers with one name.
	ErrDuplicateName = errors.New("duplicate name")
	// ErrMismatch marks peers that differ in protocol version, number of peers, or a
	// setting that shapes the plan.
	ErrMismatch = errors.New("peers do not agree")
	// ErrConflict marks one name with two contents, or one that a folder cannot hold.
	// Nothing has been written.
	ErrConflict = errors.New("conflict")
	// ErrIncomplete marks an exchange that has delivered all but the conflicts and
	// problems in the Result of its [*Error].
	ErrIncomplete = errors.New("incomplete")
)

var causes = map[protocol.Cause]error{
	protocol.Timeout:   ErrTimeout,
	protocol.Duplicate: ErrDuplicateName,
	protocol.Mismatch:  ErrMismatch,
	protocol.Stuck:     ErrTimeout,
}

// An Error is the failure of an exchange that has begun.
type Error struct {
	// Peer names the peer that found the fault, which may be this one.
	Peer string
	// Reason is that peer's account, made safe to print.
	Reason string
	// Result is what this peer had done by then. Of a round that failed,
	// Senders and PacketBytes have only this peer's packets.
	Result *Result

	remote bool
	errs   []error
}

func (e *Error) Error() string {
	if e.remote {
		return fmt.Sprintf("exchange: peer %q reports: %s", e.Peer, e.Reason)
	}
	return "exchange: " + e.Reason
}

// Unwrap returns the cause, if it is one of this package's, and for a fault of
// this peer the error behind it, such as the store's or the context's.
func (e *Error) Unwrap() []error { return e.errs }

// failureError describes a failure of the protocol, or one that a peer has reported through it.
func failureError(self string, o *peer.Outcome) *Error {
	f := o.Failure
	e := &Error{Peer: f.Peer, Reason: escape.Text(f.Text), remote: f.Peer != self}
	for _, err := range []error{causes[f.Cause], o.Cause} {
		if err != nil {
			e.errs = append(e.errs, err)
		}
	}
	return e
}

// stoppedError describes conflicts that kept a plan from running. All peers have the same list.
func (b backEnd) stoppedError(self string, o *peer.Outcome) *Error {
	each := b.conflictErrors(o.Stopped)
	cause := errors.Join(each...)
	if b.folders {
		cause = &store.ConflictsError{Conflicts: o.Stopped}
	}
	return &Error{Peer: cmp.Or(o.Objector, self), Reason: joinTexts(each), errs: []error{ErrConflict, cause}}
}

// incompleteError describes a run that went to its end, but left names out.
func (b backEnd) incompleteError(cfg *Config, o *peer.Outcome, r replica.Replica) *Error {
	noun, opening := "segment", "all has arrived but this: "
	if b.folders {
		noun = "name"
	}
	if cfg.DryRun {
		opening = "all would arrive but this: "
	}
	var each, causes []error
	var own []string
	for _, p := range o.Problems {
		text := fmt.Sprintf("%s %q: %s", noun, p.Path, p.Cause)
		if p.User != "" {
			text = fmt.Sprintf("peer %q: %s", p.User, text)
		}
		each = append(each, errors.New(text))
		if p.User == cfg.Name {
			own = append(own, p.Path)
		}
	}
	if own != nil {
		causes = r.Causes(own)
	}
	each = append(each, b.conflictErrors(o.Conflicts)...)
	return &Error{Peer: cfg.Name, Reason: opening + joinTexts(each), errs: slices.Concat(causes, each, []error{ErrIncomplete})}
}

func (b backEnd) conflictErrors(conflicts []store.Conflict) (each []error) {
	for _, c := range conflicts {
		if b.folders {
			each = append(each, &store.ConflictError{Path: c.Path, Detail: c.Detail})
			continue
		}
		places := make([]string, len(c.Holders))
		for i, users := range c.Holders {
			places[i] = "at " + strings.Join(prose.Quote(users), ", ")
		}
		each = append(each, fmt.Errorf("segment %q has different contents %s", c.Path, strings.Join(places, " and ")))
	}
	return each
}

func joinTexts(errs []error) string {
	texts := make([]string, len(errs))
	for i, err := range errs {
		texts[i] = err.Error()
	}
	return escape.Text(prose.Clauses(texts))
}
