package exchange

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"example.com/quasicast/codec"
	"example.com/quasicast/internal/manifest"
)

// An objectStore presents a [Store] to the codec for one round. The codec deals
// in segments, which are runs of objects, and the store in whole objects.
//
// Most objects are direct, and need no memory here. The others go through the
// cache: one is read once for all its pieces, or assembled from them and verified
// before it is written. A call for a segment makes the calls for its objects side
// by side. What goes wrong with an object is noted in the ledger under its name,
// so that it does not cost the others in its segments.
type objectStore struct {
	plan      *manifest.Plan
	calls     *storeCalls
	ledger    *ledger
	keepGoing bool

	objects []objectState // by name
	has     []atomic.Bool // by segment
	cache   objectCache
	// again says that something was left undone that another round can do.
	again atomic.Bool

	// relisting is a lock for the fields below, and for each object's appeared.
	relisting   chan struct{}
	relistAfter time.Time
	relistErr   error // ends the exchange
}

// errNotStored is for reading back the pieces of an object that was dropped.
var errNotStored = errors.New("it was not stored")

// A writeError ends the exchange.
type writeError struct{ error }

func (e writeError) Unwrap() error { return e.error }

func fatalFault(fault *codec.SegmentError) error {
	if e, ok := errors.AsType[writeError](fault.Err); ok {
		return e.error
	}
	return nil
}

func (s *objectStore) Concurrency() int     { return s.calls.limit }
func (s *objectStore) Has(segment int) bool { return s.has[segment].Load() }

func (s *objectStore) Read(segment int, buf []byte) ([]byte, error) {
	return s.ReadContext(context.Background(), segment, buf)
}

func (s *objectStore) Write(segment int, data []byte) error {
	return s.WriteContext(context.Background(), segment, data)
}

func (s *objectStore) ReadContext(ctx context.Context, segment int, buf []byte) ([]byte, error) {
	runs := s.runs(segment)
	if len(runs) == 1 && s.objects[runs[0].name].direct {
		return s.load(ctx, runs[0].name, buf)
	}
	// Going on after a bad object finds the segment's other bad ones in the same round.
	var failure atomic.Pointer[error]
	err := s.calls.each(ctx, len(runs), func(i int) error {
		if err := s.readRun(ctx, runs[i], buf[runs[i].start:runs[i].end]); err != nil {
			failure.Store(&err)
		}
		return nil
	})
	if err == nil && failure.Load() != nil {
		err = *failure.Load()
	}
	return buf, err
}

func (s *objectStore) readRun(ctx context.Context, run objectRun, to []byte) error {
	if s.objects[run.name].direct {
		data, err := s.load(ctx, run.name, to)
		copy(to, data)
		return err
	}
	slot, err := s.cache.take(ctx, run.name)
	if err != nil {
		return err
	}
	defer s.cache.giveBack(slot)
	data := slot.data
	if data == nil {
		size := s.storedSize(run.name)
		fits := s.cache.reserve(slot, size)
		if data, err = s.load(ctx, run.name, make([]byte, size)); err != nil {
			return err
		}
		if fits {
			slot.data = data
		}
	}
	if run.offset+int64(len(to)) > int64(len(data)) {
		return errNotStored // only a shorter, stale copy is left
	}
	copy(to, data[run.offset:])
	return nil
}

// stored returns the entry for what the store has under a name, if anything.
func (s *objectStore) stored(name int) (manifest.Entry, bool) {
	switch o := &s.objects[name]; {
	case o.written.Load():
		return s.plan.Entry(name), true
	case o.listed != nil:
		return *o.listed, true
	default:
		return manifest.Entry{}, false
	}
}

func (s *objectStore) storedSize(name int) int64 {
	if o := &s.objects[name]; o.listed != nil && !o.written.Load() {
		return o.listed.Size
	}
	return s.plan.Names[name].Size
}

// load reads an object from the store. A copy that has failed is not asked for again.
func (s *objectStore) load(ctx context.Context, name int, buf []byte) ([]byte, error) {
	path := s.plan.Names[name].Path
	if past := s.ledger.of(path); past.unusable() {
		return nil, past.cause
	}
	if o := &s.objects[name]; o.listed == nil && !o.written.Load() {
		return nil, errNotStored
	}
	data, err := s.calls.read(ctx, path, buf)
	if err != nil {
		if ctx.Err() == nil {
			s.spoil(name, err)
		}
		return nil, err
	}
	return data, nil
}

func (s *objectStore) spoil(name int, cause error) {
	was, _ := s.stored(name)
	s.ledger.spoil(was, cause)
	s.again.Store(true)
}

func (s *objectStore) WriteContext(ctx context.Context, segment int, data []byte) error {
	runs := s.runs(segment)
	err := s.calls.each(ctx, len(runs), func(i int) error {
		switch run, o := runs[i], &s.objects[runs[i].name]; {
		case !o.taken || o.dropped.Load():
			return nil
		case o.direct:
			return s.save(ctx, run.name, data[run.start:run.end])
		default:
			return s.assemble(ctx, run, data[run.start:run.end])
		}
	})
	if err == nil {
		s.has[segment].Store(true)
	}
	return err
}

// assemble adds a run to its object, and writes that if it is whole.
func (s *objectStore) assemble(ctx context.Context, run objectRun, data []byte) error {
	slot, err := s.cache.take(ctx, run.name)
	if err != nil {
		return err
	}
	defer s.cache.giveBack(slot)
	o := &s.objects[run.name]
	drop := func() error {
		slot.data, slot.missing = nil, 0
		o.dropped.Store(true)
		s.again.Store(true)
		return ctx.Err()
	}
	if o.dropped.Load() || slot.missing == 0 && !s.startAssembly(ctx, slot, run.pieces) {
		return drop()
	}
	copy(slot.data[run.offset:], data)
	if slot.missing -= run.pieces; slot.missing > 0 {
		return nil
	}
	whole := slot.data
	slot.data = nil
	if !isCopyOf(whole, new(s.plan.Entry(run.name))) {
		// The codec has checked all that arrived, so the stale copy gave other bytes.
		if o.listed == nil {
			return writeError{fmt.Errorf("segment %q: once assembled, its %w", s.plan.Names[run.name].Path, codec.ErrMismatch)}
		}
		s.suspect(ctx, run.name, codec.ErrMismatch)
		return drop()
	}
	return s.save(ctx, run.name, whole)
}

// startAssembly gives a slot the memory for its object, with the good pieces of
// a stale copy, before so many pieces arrive. It reports whether it could.
func (s *objectStore) startAssembly(ctx context.Context, slot *objectSlot, pieces int) bool {
	o, size := &s.objects[slot.name], s.plan.Names[slot.name].Size
	if fits := s.cache.reserve(slot, size); !fits && pieces < int(o.lacked) {
		return false
	}
	stale := slot.data
	if stale == nil && int(o.lacked) < manifest.CountPieces(size) {
		var err error
		if stale, err = s.load(ctx, slot.name, make([]byte, o.listed.Size)); err != nil {
			return false
		}
	}
	slot.data, slot.missing = make([]byte, size), int(o.lacked)
	copy(slot.data, stale)
	return true
}

// replaced returns the copy that writing a name would replace, as it was listed, or nil.
// For a bad copy, fault is how its last read has ended.
func (s *objectStore) replaced(name int) (listed *manifest.Entry, fault error) {
	if past := s.ledger.of(s.plan.Names[name].Path); past.condition == bad {
		return &past.was, past.cause
	}
	return s.objects[name].listed, nil
}

// refuse gives up a name whose copy the rule keeps. fault may be nil.
func (s *objectStore) refuse(name int, refusal, fault error) {
	if fault != nil {
		refusal = fmt.Errorf("%w: %w", refusal, fault)
	}
	s.ledger.bar(s.plan.Names[name].Path, refusal)
	s.objects[name].dropped.Store(true)
}

// writeIfAllowed takes a last look at a name, and writes it unless that forbids.
func (s *objectStore) writeIfAllowed(ctx context.Context, name int, data []byte) (allowed bool, err error) {
	path := s.plan.Names[name].Path
	if s.objects[name].overwrite == nil {
		if isNew, err := s.stillNew(ctx, name); !isNew {
			return false, err // without an error, the next round looks into it
		}
		return true, s.calls.write(ctx, path, data)
	}
	// An edit between the look and the write is lost, so the write must not queue.
	if s.calls.begin(ctx) != nil {
		return false, nil
	}
	defer s.calls.end()
	calls := s.calls.withinTurn()
	if !s.mayOverwrite(ctx, calls, name) {
		return false, nil
	}
	return true, calls.write(ctx, path, data)
}

// mayOverwrite reads a copy once more, and asks the rule.
func (s *objectStore) mayOverwrite(ctx context.Context, calls *storeCalls, name int) bool {
	o := &s.objects[name]
	if o.listed != nil && s.ledger.of(o.listed.Path).unusable() {
		return false // it went bad in this round, and the next weighs that
	}
	listed, fault := s.replaced(name)
	now := calls.inspect(ctx, new(*listed), make([]byte, listed.Size))
	rule := *o.overwrite
	rule.Changed = !sameOutcome(now, fault)
	switch refusal := rule.Check(); {
	case refusal == nil || ctx.Err() != nil:
		return ctx.Err() == nil
	case fault == nil:
		s.spoil(name, now)
	case s.ledger.doubt(listed.Path): // else this read may have failed in passing
		s.refuse(name, refusal, fault)
	}
	return false
}

// save writes a whole object. It fails only for what must end the exchange.
func (s *objectStore) save(ctx context.Context, name int, data []byte) error {
	path := s.plan.Names[name].Path
	allowed, err := s.writeIfAllowed(ctx, name, data)
	if !allowed {
		s.objects[name].dropped.Store(true)
		s.again.Store(true)
		return cmp.Or(ctx.Err(), err)
	}
	if err == nil {
		s.objects[name].written.Store(true)
		s.ledger.written(path)
		return nil
	}
	switch past := s.ledger.of(path); {
	case ctx.Err() != nil:
		return ctx.Err()
	case past.condition == bad:
		err = fmt.Errorf("%w; writing it anew: %w", past.cause, err)
	case !s.keepGoing:
		return writeError{fmt.Errorf("segment %q: %w", path, err)}
	}
	s.ledger.bar(path, err)
	return nil
}

// begin writes the objects that need no packets: the empty ones, and those whose
// stale copy has all their pieces.
func (s *objectStore) begin(ctx context.Context, progress progressFunc) error {
	var names []int
	for name := range s.objects {
		if o := &s.objects[name]; o.taken && o.lacked == 0 && !o.dropped.Load() {
			names = append(names, name)
		}
	}
	work := tally{report: progress, total: int64(len(names))}
	return s.calls.each(ctx, len(names), func(i int) error {
		defer work.add(1)
		return s.assemble(ctx, objectRun{name: names[i]}, nil)
	})
}

// finish traces the codec's faults, which name segments, to objects.
func (s *objectStore) finish(ctx context.Context, faults []*codec.SegmentError, progress progressFunc) (again bool, err error) {
	s.cache.clear()
	work := tally{report: progress, total: int64(len(faults))}
	err = s.calls.each(ctx, len(faults), func(i int) error {
		defer work.add(1)
		s.trace(ctx, faults[i])
		return nil
	})
	return s.again.Load(), err
}

// trace looks for the objects that caused a fault, by reading them once more. If
// all are sound, the fault may have been a passing one, which is forgiven once.
func (s *objectStore) trace(ctx context.Context, fault *codec.SegmentError) {
	var names []int
	for _, run := range s.runs(fault.Segment) {
		names = append(names, run.name)
	}
	slices.Sort(names)
	names = slices.Compact(names)
	explained := false
	for _, name := range names {
		s.verify(ctx, name)
		explained = explained || s.objects[name].dropped.Load() || s.ledger.of(s.plan.Names[name].Path).unusable()
	}
	for i := 0; i < len(names) && !explained; i++ {
		s.blame(names[i], fault.Err)
	}
}

// verify reads what the store has under a name, if anything, and notes if that is bad.
func (s *objectStore) verify(ctx context.Context, name int) {
	if e, ok := s.stored(name); ok && !s.ledger.of(e.Path).unusable() {
		if err := s.calls.inspect(ctx, &e, make([]byte, e.Size)); err != nil && ctx.Err() == nil {
			s.spoil(name, err)
		}
	}
}

// suspect looks into a copy that has given wrong bytes.
func (s *objectStore) suspect(ctx context.Context, name int, cause error) {
	if s.verify(ctx, name); !s.ledger.of(s.plan.Names[name].Path).unusable() {
		s.blame(name, cause)
	}
}

// blame gives up a name at the second fault that no read of it explains. Nothing shows
// that its copy is bad, so that is kept.
func (s *objectStore) blame(name int, cause error) {
	if path := s.plan.Names[name].Path; s.ledger.doubt(path) {
		s.ledger.bar(path, cause)
	}
}
