package objects

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/semaphore"

	"example.com/quasicast/codec"
	"example.com/quasicast/internal/manifest"
	"example.com/quasicast/internal/replica"
)

// hashingMemory bounds the bytes that are being read for their hashes. A larger
// object is read alone.
const hashingMemory = 32 << 20

// A Replica is a store of objects in one run.
type Replica struct {
	cfg replica.Config
	client
	faults    *faultTable
	exclusion manifest.Exclusion

	inventory *manifest.Inventory // of the last listing
	last      *update             // the last that was opened
	// firstPlan says for which names the source speaks. Later plans no longer tell.
	firstPlan *manifest.Plan
	// written has the names that this run has stored, up to the last call of holdings.
	written map[string]bool
}

// New returns the replica for a store. The limiter in cfg must not be nil, nor the logger of its warnings.
func New(cfg replica.Config, s Store) *Replica {
	return &Replica{
		cfg: cfg, client: client{s, cfg.Limiter},
		faults: &faultTable{logger: cfg.Warnings.Logger, byName: map[string]history{}}, written: map[string]bool{},
	}
}

// User implements [replica.Replica].
func (r *Replica) User() string { return r.cfg.User }

// List implements [replica.Replica]. It leaves out suspect copies, so that the plan takes them
// for missing, and sends them.
func (r *Replica) List(ctx context.Context, progress func(done, total int64)) (_ *manifest.Inventory, err error) {
	first := r.inventory == nil
	if first {
		if r.inventory, err = r.scan(ctx, progress); err != nil {
			return nil, err
		}
	}
	next := *r.inventory
	next.Entries = r.holdings()
	// A read that has merely failed is tried once more, since the store may have been busy.
	mayRetry := func(e *manifest.Entry) bool {
		h := r.faults.of(e.Path)
		_, other := differs(h.cause)
		return h.health == suspect && !other && !saysDamaged(h.cause) && r.faults.takeRetry(e.Path)
	}
	err = r.verifyEach(ctx, "listing", choose(next.Entries, mayRetry), progress, func(e *manifest.Entry, fault error) { r.faults.markReread(e.Path, fault) })
	if err != nil {
		return nil, err
	}
	if first && r.cfg.IsSource() {
		for _, name := range r.faults.names(suspect) { // no other copy can be known to be right
			r.faults.fail(name, r.faults.of(name).cause)
		}
	}
	next.Entries = slices.DeleteFunc(next.Entries, func(e manifest.Entry) bool { return r.faults.of(e.Path).unusable() })
	for _, name := range r.faults.names(failed) {
		next.Entries = append(next.Entries, manifest.Entry{Path: name, Kind: manifest.Inaccessible, Text: manifest.Clip(r.faults.of(name).cause.Error())})
	}
	manifest.Sort(next.Entries)
	r.inventory = &next
	return r.inventory, nil
}

// holdings returns the entries of the last listing and of what has been written since, in no
// order. It adds the latter to r.written.
func (r *Replica) holdings() []manifest.Entry {
	entries := slices.Clone(r.inventory.Entries)
	for name := 0; r.last != nil && name < len(r.last.objects); name++ {
		if !r.last.objects[name].written.Load() {
			continue
		}
		e := r.last.plan.Entry(name)
		r.written[e.Path] = true
		if i, ok := manifest.Find(r.inventory.Entries, e.Path); ok {
			entries[i] = e
		} else {
			entries = append(entries, e)
		}
	}
	return entries
}

// scan returns the store's inventory. The pieces come from its digests, or else from its bytes.
func (r *Replica) scan(ctx context.Context, progress func(done, total int64)) (_ *manifest.Inventory, err error) {
	if r.exclusion, err = manifest.NewExclusion(r.cfg.Exclude); err != nil {
		return nil, err
	}
	listing, err := r.list(ctx)
	if err != nil {
		return nil, err
	}
	if len(listing.Sizes) > manifest.MaxObjects {
		return nil, fmt.Errorf("the store has %d segments, above the limit of %d", len(listing.Sizes), manifest.MaxObjects)
	}
	inv := &manifest.Inventory{User: r.cfg.User, Objects: true, Exclude: r.cfg.Exclude, Entries: make([]manifest.Entry, 0, len(listing.Sizes))}
	for name, size := range listing.Sizes {
		if r.exclusion.Covers(name, false) {
			continue
		}
		if usable, err := r.checkLimits(name, size); err != nil {
			return nil, err
		} else if usable {
			inv.Entries = append(inv.Entries, manifest.Entry{Path: name, Size: int64(size), Pieces: listing.pieces(name, int64(size))})
		}
	}
	manifest.Sort(inv.Entries)
	var wants []string
	if wants, inv.Selective, err = r.wants(ctx); err != nil {
		return nil, err
	}
	for _, name := range slices.Compact(slices.Sorted(slices.Values(wants))) {
		if usable, err := r.checkLimits(name, 0); usable || err != nil { // Check refuses the latter
			inv.Wants = append(inv.Wants, name)
		}
	}
	if err := inv.Check(); err != nil {
		return nil, err
	}
	unhashed := choose(inv.Entries, func(e *manifest.Entry) bool { return e.Pieces == nil })
	return inv, r.verifyEach(ctx, "listing", unhashed, progress, func(e *manifest.Entry, fault error) {
		if fault != nil {
			r.faults.markSuspect(*e, fault)
		}
	})
}

// checkLimits reports whether an object is within the limits. One that is not ends the
// run, unless that is to keep going. It is then a problem, under a name that fits.
func (r *Replica) checkLimits(name string, size int) (usable bool, err error) {
	switch {
	case name == "" || len(name) > manifest.MaxText:
		err = fmt.Errorf("a name takes 1 to %d bytes", manifest.MaxText)
	case size < 0 || size > codec.MaxSegmentSize:
		err = fmt.Errorf("its size is %d, and the limit is %d", size, codec.MaxSegmentSize)
	default:
		return true, nil
	}
	if !r.cfg.Plan.KeepGoing {
		return false, fmt.Errorf("segment %.80q: %w", name, err)
	}
	r.faults.fail(cmp.Or(manifest.Clip(name), "(the empty name)"), err)
	return false, nil
}

// choose returns the objects among some entries that match.
func choose(entries []manifest.Entry, match func(*manifest.Entry) bool) (chosen []*manifest.Entry) {
	for i := range entries {
		if e := &entries[i]; e.Kind == manifest.File && match(e) {
			chosen = append(chosen, e)
		}
	}
	return chosen
}

// verifyEach verifies copies side by side, and tells done how each has ended. progress may be nil.
func (r *Replica) verifyEach(ctx context.Context, what string, entries []*manifest.Entry, progress func(done, total int64),
	done func(e *manifest.Entry, fault error),
) error {
	var total int64
	for _, e := range entries {
		total += e.Size
	}
	var hashed atomic.Int64
	memory := semaphore.NewWeighted(hashingMemory)
	buffers := sync.Pool{New: func() any { return new([]byte) }}
	return r.each(ctx, len(entries), func(i int) error {
		e := entries[i]
		if err := memory.Acquire(ctx, min(e.Size, hashingMemory)); err != nil {
			return err
		}
		defer memory.Release(min(e.Size, hashingMemory))
		buf := buffers.Get().(*[]byte)
		defer buffers.Put(buf)
		*buf = slices.Grow((*buf)[:0], int(e.Size))[:e.Size]
		if fault := r.verify(ctx, what, e, *buf); ctx.Err() == nil {
			if done(e, fault); progress != nil {
				progress(hashed.Add(e.Size), total)
			}
		}
		return ctx.Err()
	})
}

// Open implements [replica.Replica].
func (r *Replica) Open(ctx context.Context, plan *manifest.Plan) (replica.Update, error) {
	r.firstPlan = cmp.Or(r.firstPlan, plan)
	u, err := newUpdate(r, plan)
	if err != nil {
		return nil, fmt.Errorf("the plan does not match the inventory of peer %q: %w", r.cfg.User, err)
	}
	r.last = u
	if err := u.checkOverwrites(ctx); err != nil {
		return nil, err
	}
	u.reportUnhealed()
	return u, nil
}

// sourceHas reports whether another user is the source, and has listed a name.
func (r *Replica) sourceHas(path string) bool {
	p := r.firstPlan
	name, ok := manifest.Find(p.Names, path)
	return ok && r.cfg.Follows() && p.Holds(slices.Index(p.Users, r.cfg.Plan.Source), name)
}

// hasUnlistedFailures reports whether a name has failed since the last listing, so that the
// other users do not know of it yet.
func (r *Replica) hasUnlistedFailures() bool {
	return slices.ContainsFunc(r.faults.names(failed), func(name string) bool {
		i, ok := manifest.Find(r.inventory.Entries, name)
		return !ok || r.inventory.Entries[i].Kind != manifest.Inaccessible
	})
}

// Causes implements [replica.Replica].
func (r *Replica) Causes(paths []string) (causes []error) {
	for _, path := range paths {
		if cause := r.faults.of(path).cause; cause != nil {
			causes = append(causes, cause)
		}
	}
	return causes
}

// Restored lists the bad copies that have been written anew. It may be called at any time.
func (r *Replica) Restored() []string { return r.faults.names(restored) }

// Close implements [replica.Replica]. The store stays the caller's.
func (*Replica) Close() error { return nil }
