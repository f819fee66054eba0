package exchange

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"example.com/quasicast/codec"
	"example.com/quasicast/internal/manifest"
	"example.com/quasicast/store"
)

// listingMemory bounds the bytes that are being read for their hashes. A larger
// segment is read alone.
const listingMemory = 32 << 20

// namedHoldings are those of [Join]. What the API calls a named segment is an
// object to package manifest, and here: the plan's segments are made of their pieces.
type namedHoldings struct {
	rounds
	calls     *storeCalls
	ledger    *ledger
	exclusion manifest.Exclusion
	// own is the inventory of this round, and nil before the first.
	own *manifest.Inventory
	// round is the last that was opened.
	round *objectStore
	// firstPlan says for which names the source speaks. Later plans no longer tell.
	firstPlan *manifest.Plan
	// written has the names that earlier rounds have stored.
	written map[string]bool
}

func newNamed(cfg Config, s Store) *namedHoldings {
	return &namedHoldings{rounds: rounds{cfg: cfg}, calls: newStoreCalls(s), ledger: &ledger{logger: cfg.Logger}, written: map[string]bool{}}
}

func (*namedHoldings) String() string { return "named segments" }

func (n *namedHoldings) list(ctx context.Context, progress progressFunc) (*manifest.Inventory, error) {
	first := n.own == nil
	if first {
		listed, err := n.survey(ctx, progress)
		if err != nil {
			return nil, err
		}
		n.own = listed
	}
	next := *n.own
	next.Entries = n.current()
	if err := n.retry(ctx, next.Entries, progress); err != nil {
		return nil, err
	}
	if first && n.cfg.Source == n.cfg.Name {
		for _, name := range n.ledger.names(bad) { // no other copy can be known to be right
			n.ledger.bar(name, n.ledger.of(name).cause)
		}
	}
	next.Entries = slices.DeleteFunc(next.Entries, func(e manifest.Entry) bool { return n.ledger.of(e.Path).unusable() })
	for _, name := range n.ledger.names(barred) {
		next.Entries = append(next.Entries, manifest.Entry{Path: name, Kind: manifest.Barred, Text: manifest.Clip(n.ledger.of(name).cause.Error())})
	}
	manifest.Sort(next.Entries)
	n.own = &next
	return n.own, nil
}

// current returns the entries of this round's inventory and of what it has written, in no
// order. It adds the latter to n.written.
func (n *namedHoldings) current() []manifest.Entry {
	entries := slices.Clone(n.own.Entries)
	for name := 0; n.round != nil && name < len(n.round.objects); name++ {
		if !n.round.objects[name].written.Load() {
			continue
		}
		e := n.round.plan.Entry(name)
		n.written[e.Path] = true
		if i, ok := manifest.Find(n.own.Entries, e.Path); ok {
			entries[i] = e
		} else {
			entries = append(entries, e)
		}
	}
	return entries
}

// survey returns the store's inventory. The pieces come from its digests, or else from its bytes.
func (n *namedHoldings) survey(ctx context.Context, progress progressFunc) (inv *manifest.Inventory, err error) {
	if n.cfg.Reference != nil || n.cfg.Links || n.cfg.Create {
		return nil, errors.New("a reference, links and creating are for folders only")
	}
	if n.cfg.Mirror || n.cfg.Backup != "" {
		return nil, errors.New("a mirror and a backup are for folders only")
	}
	if n.exclusion, err = manifest.NewExclusion(n.cfg.Exclude); err != nil {
		return nil, err
	}
	listing, err := n.calls.list(ctx)
	if err != nil {
		return nil, err
	}
	if len(listing.sizes) > manifest.MaxObjects {
		return nil, fmt.Errorf("the store has %d segments, above the limit of %d", len(listing.sizes), manifest.MaxObjects)
	}
	inv = &manifest.Inventory{User: n.cfg.Name, Objects: true, Exclude: n.cfg.Exclude, Entries: make([]manifest.Entry, 0, len(listing.sizes))}
	for name, size := range listing.sizes {
		if n.exclusion.Covers(name, false) {
			continue
		}
		if usable, err := n.admitName(name, size); err != nil {
			return nil, err
		} else if usable {
			pieces, _ := listing.digests[name].pieces(int64(size))
			inv.Entries = append(inv.Entries, manifest.Entry{Path: name, Size: int64(size), Pieces: pieces})
		}
	}
	manifest.Sort(inv.Entries)
	if s, ok := n.calls.store.(SelectiveStore); ok {
		wants, err := s.Wants(ctx)
		if err != nil {
			return nil, fmt.Errorf("asking what the store wants: %w", err)
		}
		inv.Selective = true
		for _, name := range slices.Compact(slices.Sorted(slices.Values(wants))) {
			if usable, err := n.admitName(name, 0); usable || err != nil { // Check refuses the latter
				inv.Wants = append(inv.Wants, name)
			}
		}
	}
	if err := inv.Check(); err != nil {
		return nil, err
	}
	return inv, n.inspectEach(ctx, inv.Entries, func(e *manifest.Entry) bool { return e.Pieces == nil }, progress, func(e *manifest.Entry, fault error) {
		if fault != nil {
			n.ledger.spoil(*e, fault)
		}
	})
}

// admitName reports whether a segment is within the limits. One that is not ends the
// exchange, unless that is to keep going. It is then a problem, under a name that fits.
func (n *namedHoldings) admitName(name string, size int) (usable bool, err error) {
	switch {
	case name == "" || len(name) > MaxSegmentName:
		err = fmt.Errorf("a name takes 1 to %d bytes", MaxSegmentName)
	case size < 0 || size > codec.MaxSegmentSize:
		err = fmt.Errorf("its size is %d, and the limit is %d", size, codec.MaxSegmentSize)
	default:
		return true, nil
	}
	if !n.cfg.KeepGoing {
		return false, fmt.Errorf("segment %.80q: %w", name, err)
	}
	n.ledger.bar(cmp.Or(manifest.Clip(name), "(the empty name)"), err)
	return false, nil
}

// inspectEach reads the entries that match, and tells done how each read has ended.
func (n *namedHoldings) inspectEach(ctx context.Context, entries []manifest.Entry, match func(*manifest.Entry) bool,
	progress progressFunc, done func(e *manifest.Entry, fault error),
) error {
	var chosen []*manifest.Entry
	work := tally{report: progress}
	for i := range entries {
		if e := &entries[i]; e.Kind == manifest.File && match(e) {
			chosen, work.total = append(chosen, e), work.total+e.Size
		}
	}
	memory := semaphore.NewWeighted(listingMemory)
	buffers := sync.Pool{New: func() any { return new([]byte) }}
	return n.calls.each(ctx, len(chosen), func(i int) error {
		e := chosen[i]
		if err := memory.Acquire(ctx, min(e.Size, listingMemory)); err != nil {
			return err
		}
		defer memory.Release(min(e.Size, listingMemory))
		buf := buffers.Get().(*[]byte)
		defer buffers.Put(buf)
		*buf = slices.Grow((*buf)[:0], int(e.Size))[:e.Size]
		if fault := n.calls.inspect(ctx, e, *buf); ctx.Err() == nil {
			done(e, fault)
			work.add(e.Size)
		}
		return ctx.Err()
	})
}

// retry reads once more the copies whose read has failed, as a busy store's may.
func (n *namedHoldings) retry(ctx context.Context, entries []manifest.Entry, progress progressFunc) error {
	return n.inspectEach(ctx, entries, func(e *manifest.Entry) bool {
		past := n.ledger.of(e.Path)
		_, other := differs(past.cause)
		return past.condition == bad && !other && !saysDamaged(past.cause) && !n.ledger.doubt(e.Path)
	}, progress, func(e *manifest.Entry, fault error) { n.ledger.reread(e.Path, fault) })
}

// confirm lists the store again, and gives up the names that have changed. A listing may
// lag behind the store's writes, so it gets the last word on those from a read.
func (n *namedHoldings) confirm(ctx context.Context, progress progressFunc) (again bool, err error) {
	listing, err := n.calls.listAgain(ctx)
	if err != nil {
		return false, err
	}
	err = n.inspectEach(ctx, n.current(), func(e *manifest.Entry) bool {
		changed, _ := listing.compare(e)
		if changed && !n.written[e.Path] {
			n.ledger.bar(e.Path, manifest.ErrChanged)
		}
		return changed && n.written[e.Path]
	}, progress, func(e *manifest.Entry, fault error) {
		if fault != nil {
			n.ledger.bar(e.Path, manifest.ErrChanged)
		}
	})
	return n.hasNews(), err
}

// A tally adds up the work of several goroutines for a progressFunc.
type tally struct {
	report progressFunc
	total  int64
	done   atomic.Int64
}

func (t *tally) add(n int64) { t.report(t.done.Add(n), t.total) }

func (n *namedHoldings) open(ctx context.Context, document []byte, progress progressFunc) (*roundJob, error) {
	body, err := n.read(document)
	if err != nil {
		return nil, err
	}
	if body == nil {
		each := namedConflicts(n.conflicts)
		return nil, &conflictError{error: errors.Join(each...), each: each}
	}
	plan, err := manifest.ParsePlan(body, 0)
	if err != nil {
		return nil, err
	}
	n.firstPlan = cmp.Or(n.firstPlan, plan)
	s, err := newObjectStore(n, plan)
	if err != nil {
		return nil, fmt.Errorf("the plan does not match the inventory of peer %q: %w", n.cfg.Name, err)
	}
	n.round = s
	objects, bytes := plan.Size()
	var problems []store.Problem
	for _, p := range plan.Problems {
		problems = append(problems, store.Problem(p))
	}
	var warnings []store.Warning
	for _, w := range plan.Warnings {
		warnings = append(warnings, store.Warning(w))
	}
	n.opened(summary{plan.Placement, plan.Code, objects, bytes, plan.UncodedBytes(), plan.Replacements(), nil}, exported(plan.Conflicts), problems, warnings)
	if err := n.refuseOverwrites(ctx, progress); err != nil {
		return nil, err
	}
	n.reportUnhealed()
	begin := func(ctx context.Context, progress progressFunc) error {
		n.ran = true
		return s.begin(ctx, progress)
	}
	return &roundJob{plan: plan.Code, store: s, replan: n.hasNews(), begin: begin, fatal: fatalFault, finish: n.finish, confirm: n.confirm}, nil
}

// sourceHas reports whether another peer is the source, and has listed a name.
func (n *namedHoldings) sourceHas(path string) bool {
	p := n.firstPlan
	name, ok := manifest.Find(p.Names, path)
	return ok && n.cfg.followsSource() && p.Holds(slices.Index(p.Users, n.cfg.Source), name)
}

// refuseOverwrites lists the store again, since the peer may have waited long for the
// others, and gives up the names that the plan would write against the rule.
func (n *namedHoldings) refuseOverwrites(ctx context.Context, progress progressFunc) error {
	s := n.round
	var taken []int
	for name := range s.objects {
		if s.objects[name].taken {
			taken = append(taken, name)
		}
	}
	if taken == nil {
		return nil
	}
	began := time.Now()
	listing, err := n.calls.listAgain(ctx)
	if err != nil {
		return err
	}
	s.listed(began)
	var appeared []manifest.Entry // with the content that the plan has for them
	for _, name := range taken {
		o, path := &s.objects[name], s.plan.Names[name].Path
		listed, fault := s.replaced(name)
		size, exists := listing.sizes[path]
		switch {
		case listed != nil:
			rule := listing.weigh(listed, fault)
			rule.Right, rule.Named = new(s.plan.Entry(name)), n.sourceHas(path)
			o.overwrite = &rule
			if refusal := rule.Check(); refusal != nil {
				s.refuse(name, refusal, fault)
			}
		case exists && int64(size) == s.plan.Names[name].Size:
			appeared = append(appeared, s.plan.Entry(name))
		case exists:
			s.refuse(name, manifest.ErrChanged, nil)
		}
	}
	return n.inspectEach(ctx, appeared, func(*manifest.Entry) bool { return true }, progress, func(e *manifest.Entry, fault error) {
		name, _ := manifest.Find(s.plan.Names, e.Path)
		if fault != nil {
			s.refuse(name, manifest.ErrChanged, nil)
			return
		}
		s.objects[name].written.Store(true) // by someone else
		s.objects[name].dropped.Store(true)
	})
}

// reportUnhealed accounts for the bad copies that the plan does not give this peer.
func (n *namedHoldings) reportUnhealed() {
	var warnings []store.Warning
	for _, path := range n.ledger.names(bad) {
		if name, ok := manifest.Find(n.round.plan.Names, path); !ok {
			n.ledger.bar(path, fmt.Errorf("%w, and no other peer has a copy to go by", n.ledger.of(path).cause))
		} else if !n.round.objects[name].taken && n.round.plan.Held(name) {
			warnings = append(warnings, store.Warning{User: n.cfg.Name, Path: path, Text: manifest.SendOnlyDamaged})
		}
	}
	n.warn(warnings)
}

// hasNews reports whether a name has been given up that the other peers do not know of.
func (n *namedHoldings) hasNews() bool {
	return slices.ContainsFunc(n.ledger.names(barred), func(name string) bool {
		i, ok := manifest.Find(n.own.Entries, name)
		return !ok || n.own.Entries[i].Kind != manifest.Barred
	})
}

func (n *namedHoldings) finish(ctx context.Context, faults []*codec.SegmentError, progress progressFunc) (again bool, err error) {
	again, err = n.round.finish(ctx, faults, progress)
	return again || n.hasNews(), err
}

func (n *namedHoldings) left() (errs []error) {
	for _, p := range n.problems {
		e := problemError{Problem: p, noun: "segment"}
		if cause := n.ledger.of(p.Path).cause; p.User == n.cfg.Name && cause != nil {
			e.causes = []error{cause}
		}
		errs = append(errs, e)
	}
	return append(errs, namedConflicts(n.conflicts)...)
}

func (n *namedHoldings) describe(r *Result) {
	n.rounds.describe(r)
	r.Restored = n.ledger.names(restored)
}

func (*namedHoldings) close() error { return nil }

func namedConflicts(conflicts []store.Conflict) (errs []error) {
	for _, c := range conflicts {
		places := make([]string, len(c.Holders))
		for i, users := range c.Holders {
			quoted := make([]string, len(users))
			for j, user := range users {
				quoted[j] = strconv.Quote(user)
			}
			places[i] = "at " + strings.Join(quoted, ", ")
		}
		errs = append(errs, fmt.Errorf("segment %q has different contents %s", c.Path, strings.Join(places, " and ")))
	}
	return errs
}
