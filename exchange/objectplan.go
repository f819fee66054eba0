package exchange

import (
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"example.com/quasicast/internal/manifest"
)

// An objectState is what one of a plan's names is to this peer.
type objectState struct {
	// listed is the store's copy as the round began, right or stale, or nil.
	listed *manifest.Entry
	// overwrite is what was known when the round began, if the name is taken and the
	// store has a copy of it, stale or bad.
	overwrite *manifest.Overwrite
	// lacked counts the pieces that must arrive, if the name is taken.
	lacked int32
	taken  bool
	// direct says that the object is one run of one segment, and replaces no stale
	// copy. Its bytes then pass between the store and the codec without the cache.
	direct bool
	// appeared says that a listing during the round has had the name.
	appeared bool
	// written says that the store has taken it in this round, and dropped that its
	// pieces are thrown away.
	written, dropped atomic.Bool
}

// newObjectStore checks a plan against the peer's inventory and settings. The
// plan is another peer's work: a wrong one must not get a segment overwritten.
func newObjectStore(n *namedHoldings, plan *manifest.Plan) (*objectStore, error) {
	self := slices.Index(plan.Users, n.cfg.Name)
	if self < 0 || !plan.Objects {
		return nil, errors.New("it is for other users, or for folders")
	}
	s := &objectStore{
		plan: plan, calls: n.calls, ledger: n.ledger, keepGoing: n.cfg.KeepGoing, relisting: make(chan struct{}, 1),
		objects: make([]objectState, len(plan.Names)), has: make([]atomic.Bool, plan.Code.NumSegments()),
	}
	for _, segment := range plan.Placement.Holding(self) {
		s.has[segment].Store(true)
	}
	for content := range plan.Contents {
		if len(plan.Places(content)) != 1 {
			return nil, errors.New("its objects share a piece")
		}
	}
	var largest int64
	for name := range plan.Names {
		if err := s.admit(n, self, name); err != nil {
			return nil, fmt.Errorf("segment %q: %w", plan.Names[name].Path, err)
		}
		if o := &s.objects[name]; !o.direct {
			largest = max(largest, plan.Names[name].Size)
		}
	}
	// Beside the objects that are sent, there is room for as many that are only read.
	s.cache = objectCache{budget: 2 * manifest.CutBytes(largest), slots: map[int]*objectSlot{}}
	return s, nil
}

// admit fills in the state of one name.
func (s *objectStore) admit(n *namedHoldings, self, name int) error {
	o, right, contents := &s.objects[name], &s.plan.Names[name], s.plan.ContentsOf(name)
	if i, ok := manifest.Find(n.own.Entries, right.Path); ok && n.own.Entries[i].Kind == manifest.File {
		o.listed = &n.own.Entries[i]
	}
	o.taken, o.direct = s.plan.Takes(self, name), len(contents) > 0
	for i, content := range contents {
		if content < 0 {
			o.direct = false // it is lost, and nobody takes it
			continue
		}
		c := &s.plan.Contents[content]
		o.direct = o.direct && content == contents[0]+int32(i) && c.Segment == s.plan.Contents[contents[0]].Segment
		if !s.Has(int(c.Segment)) {
			o.lacked++
		} else if !hasPiece(o.listed, i, c, right.Size) {
			return errors.New("it is not held as the plan says")
		}
	}
	holds := o.listed != nil && o.listed.Size == right.Size && o.lacked == 0 && !slices.Contains(contents, manifest.Lost)
	if holds != s.plan.Holds(self, name) {
		return errors.New("it is not held as the plan says")
	}
	o.direct = o.direct && (holds || o.listed == nil)
	if !o.taken {
		return nil
	}
	_, wanted := slices.BinarySearch(n.own.Wants, right.Path)
	switch {
	case n.cfg.sendsOnly() || n.own.Selective && !wanted || n.exclusion.Covers(right.Path, false) || s.ledger.of(right.Path).condition == barred:
		return errors.New("it is not wanted")
	case o.listed != nil && (manifest.Overwrite{Right: right, Named: n.sourceHas(right.Path)}).Check() != nil:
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

// An objectRun is consecutive bytes of one object in a segment.
type objectRun struct {
	name, pieces int
	offset       int64 // in the object
	start, end   int   // in the segment
}

// runs cuts a segment into its objects' bytes.
func (s *objectStore) runs(segment int) (runs []objectRun) {
	first, end := s.plan.Segment(segment)
	position, follower := 0, manifest.Place{Name: -1}
	for content := first; content < end; content++ {
		place := s.plan.Places(content)[0]
		if place != follower {
			runs = append(runs, objectRun{name: int(place.Name), offset: s.plan.Offset(place), start: position})
		}
		position += int(s.plan.Contents[content].Size)
		last := &runs[len(runs)-1]
		last.pieces, last.end, follower = last.pieces+1, position, manifest.Place{Name: place.Name, Piece: place.Piece + 1}
	}
	return runs
}
