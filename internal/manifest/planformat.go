package manifest

import (
	"errors"
	"fmt"
	"slices"
	"unsafe"

	"example.com/quasicast/codec"
	"example.com/quasicast/hypergraph"
	"example.com/quasicast/internal/wire"
)

// This file encodes a plan; docs/inventories.md has the format. A plan may come from
// anyone, so the reader checks every index and size, and code that uses a parsed plan
// need not.

var planFormat = wire.Format{Name: "plan", Magic: wire.PlanMagic, Oldest: 1, Version: 3}

// These are flags of a stored plan, as are objectsFlag and keysFlag.
const (
	keepGoingFlag = 2
	warningsFlag  = 8 // since version 3
)

// MarshalBinary returns the plan in the format that [ParsePlan] reads.
func (p *Plan) MarshalBinary() ([]byte, error) {
	code, err := p.Code.MarshalBinary()
	if err != nil {
		return nil, err
	}
	keys := slices.ContainsFunc(p.Contents, Content.keyed)
	var w wire.Writer
	w.Bytes(code)
	w.Int(bit(p.Objects, objectsFlag) | bit(p.KeepGoing, keepGoingFlag) | bit(keys, keysFlag) | bit(p.Warnings != nil, warningsFlag))
	var sets setTable
	sets.write(&w, p.SendOnly)
	writeEntries(&w, p.Names)
	for _, c := range p.roles {
		sets.write(&w, p.sets.users[c.holders])
		sets.write(&w, p.sets.users[c.refusers])
		w.Int(len(c.stale))
		for _, stale := range c.stale {
			w.Int(stale.user)
			writeKey(&w, stale.fingerprint)
		}
	}
	for s := range p.Code.NumSegments() {
		sets.write(&w, p.Placement.Holders(s))
	}
	var last int32
	for _, content := range p.contentOf {
		w.Signed(int64(content - last))
		last = content
	}
	for c := 0; keys && c < len(p.Contents); c++ {
		writeKey(&w, p.Contents[c].Key)
	}
	WriteConflicts(&w, p.Conflicts)
	writeProblems(&w, p.Problems)
	if p.Warnings != nil {
		writeWarnings(&w, p.Warnings)
	}
	return seal(planFormat, &w, p.Names, p.Warnings != nil)
}

// write writes a set's number and, on its first use, the gaps between its users.
func (t *setTable) write(w *wire.Writer, set []int) {
	known := len(t.users)
	w.Int(int(t.number(set)))
	if len(t.users) == known {
		return
	}
	w.Int(len(set))
	next := 0
	for _, user := range set {
		w.Int(user - next)
		next = user + 1
	}
}

// ParsePlan reads a plan of any version, in at most budget bytes of memory if
// that is not 0. It does not keep data.
func ParsePlan(data []byte, budget int64) (*Plan, error) {
	r, err := planFormat.OpenWithin(data, budget)
	if err != nil {
		return nil, err
	}
	pr := &planReader{Reader: r, plan: new(Plan)}
	if err := pr.read(); err != nil {
		return nil, fmt.Errorf("invalid plan: %w", err)
	}
	return pr.plan.withIndexes(), nil
}

// A planReader is the state of ParsePlan.
type planReader struct {
	*wire.Reader
	plan    *Plan
	holders [][]int // by segment
}

func (r *planReader) read() (err error) {
	p := r.plan
	code := r.Bytes("length of the code plan", wire.MaxDocument)
	if r.Err() != nil {
		return r.Err()
	}
	if p.Code, err = codec.ParsePlanWithin(code, r.Budget()); err != nil {
		return err
	}
	p.Users = p.Code.Users()
	if r.Version() == 1 {
		r.readVersion1()
	} else {
		r.readVersion2()
	}
	if err := r.Finish(); err != nil {
		return err
	}
	if p.Placement, err = hypergraph.FromHolders(p.Users, r.holders); err != nil {
		return err
	}
	if !slices.Equal(p.Users, p.Placement.Users()) {
		return errors.New("its users are out of order")
	}
	return nil
}

// readVersion2 reads what follows the code plan in versions 2 and 3. Version 3 only adds
// kinds, bits and the warnings.
func (r *planReader) readVersion2() {
	p := r.plan
	flags := r.Int("flags", objectsFlag|keepGoingFlag|keysFlag|bit(r.Version() > 2, warningsFlag))
	p.Objects, p.KeepGoing = flags&objectsFlag != 0, flags&keepGoingFlag != 0
	if set := r.readSet(); r.Err() == nil {
		p.SendOnly = p.sets.users[set]
	}
	r.readNames()
	for i := range p.roles {
		c := &p.roles[i]
		c.holders, c.refusers = r.readSet(), r.readSet()
		last := -1
		c.stale = readList(r.Reader, "stale copies", len(p.Users), func() staleCopy {
			stale := staleCopy{r.Int("user", len(p.Users)-1), readKey(r.Reader)}
			if stale.user <= last || p.Names[i].Kind == Folder {
				r.Fail(fmt.Errorf("the stale copies of %q are out of order, or of a folder", p.Names[i].Path))
			}
			last = stale.user
			return stale
		})
		if r.Err() == nil && p.Names[i].Kind == Absent && len(p.sets.users[c.holders]) > 0 {
			r.Fail(fmt.Errorf("%q is both absent and held", p.Names[i].Path))
		}
	}
	r.takeContents()
	for s := 0; s < p.Code.NumSegments() && r.Err() == nil; s++ {
		if set := r.readSet(); r.Err() == nil {
			r.holders = append(r.holders, p.sets.users[set])
		}
	}
	r.readPlaces()
	for c := 0; flags&keysFlag != 0 && c < len(p.Contents); c++ {
		p.Contents[c].Key = readKey(r.Reader)
	}
	p.Conflicts = ReadConflicts[Conflict](r.Reader)
	p.Problems = readProblems(r.Reader)
	if flags&warningsFlag != 0 {
		p.Warnings = readWarnings(r.Reader)
	}
}

func (r *planReader) readNames() {
	p := r.plan
	p.Names = readEntries(r.Reader, p.Objects)
	for i := range p.Names {
		if e := &p.Names[i]; e.Kind == Skipped || e.Kind == Inaccessible {
			r.Fail(fmt.Errorf("%q is neither a file nor a folder", e.Path))
		}
	}
	if r.Charge("names", len(p.Names), int(unsafe.Sizeof(roles{}))) {
		p.roles = make([]roles, len(p.Names))
	}
}

// readSet reads what [setTable.write] wrote.
func (r *planReader) readSet() int32 {
	p := r.plan
	if n := r.Int("set of users", len(p.sets.users)); n < len(p.sets.users) {
		return int32(n)
	}
	next := 0
	return r.addSet(readList(r.Reader, "users in a set", len(p.Users), func() int {
		next += r.Int("user", len(p.Users)-1-next) + 1
		return next - 1
	}))
}

// addSet gives a set that has just been read the next number.
func (r *planReader) addSet(set []int) int32 {
	n := len(r.plan.sets.users)
	if r.Charge("sets of users", len(set)+16, 4) && int(r.plan.sets.number(set)) != n {
		r.Fail(errors.New("a set of users is listed twice"))
	}
	return int32(n)
}

// takeContents makes the contents from the code plan's digests, which list the size and
// hash of each.
func (r *planReader) takeContents() {
	p := r.plan
	limit := largestSegment
	if p.Objects {
		limit = codec.MaxSegmentSize
	}
	count := 0
	for s := 0; s < p.Code.NumSegments() && r.Err() == nil; s++ {
		digest := p.Code.Digest(s)
		if len(digest) == 0 || digest.Size() > limit {
			r.Fail(fmt.Errorf("segment %d is empty or above the limit of %d bytes", s, limit))
		}
		count += len(digest)
	}
	if pieces := p.countPieces(); count > pieces || r.Version() == 1 && count != pieces {
		r.Fail(fmt.Errorf("its segments have %d pieces, and its files %d", count, pieces))
	}
	// The code plan was parsed within the same budget, and its digests stay.
	if !r.Charge("pieces", count, int(unsafe.Sizeof(Content{})+unsafe.Sizeof(codec.Piece{}))) {
		return
	}
	p.Contents, p.firstContent = make([]Content, 0, count), make([]int32, 1, p.Code.NumSegments()+1)
	for s := range p.Code.NumSegments() {
		for _, piece := range p.Code.Digest(s) {
			p.Contents = append(p.Contents, Content{Piece{Hash: piece.Hash}, int32(piece.Size), int32(s)})
		}
		p.firstContent = append(p.firstContent, int32(len(p.Contents)))
	}
}

// readPlaces reads the content of each piece of each name. Each content must have at
// least one place, and the size of all its places.
func (r *planReader) readPlaces() {
	p := r.plan
	placed := make([]bool, len(p.Contents))
	var content int64
	for name := 0; name < len(p.Names) && r.Charge("pieces", CountPieces(p.Names[name].Size), 4); name++ {
		e := &p.Names[name]
		for i := 0; i < CountPieces(e.Size) && r.Err() == nil; i++ {
			content += r.Signed()
			_, length := PieceAt(e.Size, i)
			switch {
			case content == Zeros && !p.Objects:
			case content == Lost && len(p.sets.users[p.roles[name].refusers]) == len(p.Users):
			case content < 0 || content >= int64(len(p.Contents)) || int(p.Contents[content].Size) != length:
				r.Fail(fmt.Errorf("piece %d of %q does not fit its content", i, e.Path))
			default:
				placed[content] = true
			}
			p.contentOf = append(p.contentOf, int32(content))
		}
	}
	if c := slices.Index(placed, false); c >= 0 {
		r.Fail(fmt.Errorf("segment %d has a piece that no file has", p.Contents[c].Segment))
	}
}
