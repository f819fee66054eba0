package objects

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"example.com/quasicast/codec"
	"example.com/quasicast/internal/manifest"
	"example.com/quasicast/store"
)

// An update presents a [Store] as the segments of one plan. It is a [replica.Update].
//
// The codec deals in segments, which are runs of bytes from several objects, and the store in
// whole objects. A call for a segment makes the calls for its objects side by side. What goes
// wrong with an object is noted in the fault table under its name, so that it does not cost the
// others in its segments.
type update struct {
	*Replica
	plan    *manifest.Plan
	objects []object      // by the number of the name in the plan
	has     []atomic.Bool // by segment
	cache   cache
	watch   newNameWatch
	// incomplete says that something was left undone that another round can do.
	incomplete atomic.Bool
}

// An object is what one of the plan's names is to this user.
type object struct {
	// listed is the store's copy as the round began, right or stale, or nil.
	listed *manifest.Entry
	// overwrite has the evidence from when the round began, if the name is taken and the
	// store has a copy of it, stale or suspect.
	overwrite *manifest.Overwrite
	// lacked counts the pieces that must arrive, if the name is taken.
	lacked int32
	// taken says that the plan writes the name to this user.
	taken bool
	// direct says that the object is one run of one segment, and replaces no stale copy, as is
	// true of most. Its bytes then pass between the store and the codec without the cache.
	direct bool
	// appeared says that the store lacked the name, but a listing during the round has it.
	appeared bool
	// written says that the store has taken it in this round, and dropped that its
	// pieces are thrown away.
	written, dropped atomic.Bool
}

var errNotHeld = errors.New("it is not held as the plan says")

// newUpdate checks a plan against the user's inventory and settings. The plan is
// another peer's work: a wrong one must not get an object overwritten.
func newUpdate(r *Replica, plan *manifest.Plan) (*update, error) {
	self := slices.Index(plan.Users, r.cfg.User)
	if self < 0 || !plan.Objects {
		return nil, errors.New("it is for other users, or for folders")
	}
	u := &update{
		Replica: r, plan: plan, watch: newNameWatch{lock: make(chan struct{}, 1)},
		objects: make([]object, len(plan.Names)), has: make([]atomic.Bool, plan.Code.NumSegments()),
	}
	for _, segment := range plan.Placement.Holding(self) {
		u.has[segment].Store(true)
	}
	for content := range plan.Contents {
		if len(plan.Places(content)) != 1 {
			return nil, errors.New("its objects share a piece")
		}
	}
	var largest int64
	for name := range plan.Names {
		if err := u.initObject(self, name); err != nil {
			return nil, fmt.Errorf("segment %q: %w", u.path(name), err)
		}
		if !u.objects[name].direct {
			largest = max(largest, plan.Names[name].Size)
		}
	}
	// Beside the objects that are sent, there is space for as many that are only read.
	u.cache = cache{budget: 2 * manifest.MaxSplitBytes(largest), entries: map[int]*cacheEntry{}}
	return u, nil
}

func (u *update) path(name int) string { return u.plan.Names[name].Path }

// initObject fills in the state of one name, and checks what the plan says of it.
func (u *update) initObject(self, name int) error {
	o, right, contents, own := &u.objects[name], &u.plan.Names[name], u.plan.ContentsOf(name), u.inventory
	if i, ok := manifest.Find(own.Entries, right.Path); ok && own.Entries[i].Kind == manifest.File {
		o.listed = &own.Entries[i]
	}
	o.taken, o.direct = u.plan.Takes(self, name), len(contents) > 0
	for i, content := range contents {
		if content < 0 {
			o.direct = false // it is lost, and nobody takes it
			continue
		}
		c := &u.plan.Contents[content]
		o.direct = o.direct && content == contents[0]+int32(i) && c.Segment == u.plan.Contents[contents[0]].Segment
		if !u.Has(int(c.Segment)) {
			o.lacked++
		} else if !hasPiece(o.listed, i, c, right.Size) {
			return errNotHeld
		}
	}
	holds := o.listed != nil && o.listed.Size == right.Size && o.lacked == 0 && !slices.Contains(contents, manifest.Lost)
	if holds != u.plan.Holds(self, name) {
		return errNotHeld
	}
	o.direct = o.direct && (holds || o.listed == nil)
	if !o.taken {
		return nil
	}
	_, wanted := slices.BinarySearch(own.Wants, right.Path)
	switch {
	case u.cfg.SendsOnly() || own.Selective && !wanted || u.exclusion.Covers(right.Path, false) || u.faults.of(right.Path).health == failed:
		return errors.New("it is not wanted")
	case o.listed != nil && (manifest.Overwrite{Right: right, Named: u.sourceHas(right.Path)}).Check() != nil:
		return errors.New("it would be replaced")
	}
	return nil
}

// hasPiece reports whether a copy, which may be nil, has piece i of an object of that size in its place.
func hasPiece(e *manifest.Entry, i int, c *manifest.Content, size int64) bool {
	if e == nil || i >= len(e.Pieces) || e.Pieces[i].Hash != c.Hash {
		return false
	}
	want, _ := manifest.PieceAt(size, i)
	offset, length := manifest.PieceAt(e.Size, i)
	return offset == want && length == int(c.Size)
}

// checkOverwrites lists the store again, since the peer may have waited long for the
// others, and gives up the names that the plan would write against the rule.
func (u *update) checkOverwrites(ctx context.Context) error {
	var taken []int
	for name := range u.objects {
		if u.objects[name].taken {
			taken = append(taken, name)
		}
	}
	if taken == nil {
		return nil
	}
	began := time.Now()
	listing, err := u.listWithRetry(ctx)
	if err != nil {
		return err
	}
	u.watch.listed(began)
	var appeared []*manifest.Entry // with the content that the plan has for them
	for _, name := range taken {
		listed, fault := u.replacedCopy(name)
		size, exists := listing.Sizes[u.path(name)]
		switch {
		case listed != nil:
			rule := listing.evidence(listed, fault)
			rule.Right, rule.Named = new(u.plan.Entry(name)), u.sourceHas(u.path(name))
			u.objects[name].overwrite = &rule
			if refusal := rule.Check(); refusal != nil {
				u.refuse(name, refusal, fault)
			}
		case exists && int64(size) == u.plan.Names[name].Size:
			appeared = append(appeared, new(u.plan.Entry(name)))
		case exists:
			u.refuse(name, manifest.ErrChanged, nil)
		}
	}
	return u.verifyEach(ctx, "reading", appeared, nil, func(e *manifest.Entry, fault error) {
		name, _ := manifest.Find(u.plan.Names, e.Path)
		if fault != nil {
			u.refuse(name, manifest.ErrChanged, nil)
			return
		}
		u.objects[name].written.Store(true) // by someone else
		u.objects[name].dropped.Store(true)
	})
}

// replacedCopy returns the copy that writing a name would replace, as it was listed, or nil.
// For a suspect copy, fault is how its last read has ended.
func (u *update) replacedCopy(name int) (listed *manifest.Entry, fault error) {
	if h := u.faults.of(u.path(name)); h.health == suspect {
		return &h.listed, h.cause
	}
	return u.objects[name].listed, nil
}

// refuse gives up a name whose copy the rule keeps. fault may be nil.
func (u *update) refuse(name int, refusal, fault error) {
	if fault != nil {
		refusal = fmt.Errorf("%w: %w", refusal, fault)
	}
	u.faults.fail(u.path(name), refusal)
	u.objects[name].dropped.Store(true)
}

// reportUnhealed accounts for the suspect copies that the plan does not write.
func (u *update) reportUnhealed() {
	var warnings []store.Warning
	for _, path := range u.faults.names(suspect) {
		if name, ok := manifest.Find(u.plan.Names, path); !ok {
			u.faults.fail(path, fmt.Errorf("%w, and no other peer has a copy to go by", u.faults.of(path).cause))
		} else if !u.objects[name].taken && u.plan.Held(name) {
			warnings = append(warnings, store.Warning{User: u.cfg.User, Path: path, Text: manifest.SendOnlyDamaged})
		}
	}
	u.cfg.Warnings.Add(warnings)
}

func (u *update) Refused() bool        { return u.hasUnlistedFailures() }
func (u *update) Spill() codec.Spill   { return nil }
func (u *update) Concurrency() int     { return u.limiter.Limit() }
func (u *update) Has(segment int) bool { return u.has[segment].Load() }
