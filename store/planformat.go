package store

import (
	"errors"
	"fmt"
	"slices"

	"example.com/quasicast/codec"
	"example.com/quasicast/internal/wire"
)

var planFormat = wire.Format{Name: "plan", Magic: wire.PlanMagic, Version: 1}

// MarshalBinary returns the plan in the format that [ParsePlan] reads.
func (p *Plan) MarshalBinary() ([]byte, error) {
	code, err := p.code.MarshalBinary()
	if err != nil {
		return nil, err
	}
	var w wire.Writer
	w.Bytes(code)
	w.Int(len(p.groups))
	for _, group := range p.groups {
		w.Int(len(group))
		for _, user := range group {
			w.Int(user)
		}
	}
	writeEntries(&w, p.entries)
	for _, group := range p.groupOf {
		w.Int(int(group))
	}
	var last part
	for _, parts := range p.segments {
		for _, part := range parts {
			w.Signed(int64(part.file - last.file))
			w.Signed(int64(part.piece - last.piece))
			last = part
		}
	}
	data, err := planFormat.Seal(w.Data)
	if err != nil {
		return nil, fmt.Errorf("store: %w", err)
	}
	return data, nil
}

// ParsePlan reads what [Plan.MarshalBinary] wrote. It does not keep data.
func ParsePlan(data []byte) (*Plan, error) {
	r, err := planFormat.Open(data)
	if err != nil {
		return nil, fmt.Errorf("store: %w", err)
	}
	p := &Plan{catalog: new(catalog)}
	if err := p.read(r); err != nil {
		return nil, fmt.Errorf("store: invalid plan: %w", err)
	}
	return p, nil
}

func (p *Plan) read(r *wire.Reader) (err error) {
	if p.code, err = codec.ParsePlan(r.Bytes("length of the code plan", wire.MaxDocument)); err != nil {
		return err
	}
	users := p.code.Users()
	p.groups = make([][]int, r.Count("number of groups", MaxEntries, 2))
	for g := range p.groups {
		p.groups[g] = make([]int, r.Count("users in a group", len(users), 1))
		for i := range p.groups[g] {
			if p.groups[g][i] = r.Int("user", len(users)-1); i > 0 && p.groups[g][i] <= p.groups[g][i-1] {
				r.Fail(errors.New("a group's users are out of order"))
			}
		}
	}
	p.entries = readEntries(r)
	p.groupOf = make([]int32, len(p.entries))
	for i, e := range p.entries {
		p.groupOf[i] = int32(r.Int("group", len(p.groups)-1))
		if e.kind == kindSkipped {
			r.Fail(fmt.Errorf("%q is neither a file nor a folder", e.path))
		}
	}
	if err := r.Err(); err != nil {
		return err
	}
	if err := p.readSegments(r); err != nil {
		return err
	}
	if p.placement, err = p.placementOf(users, 0, len(p.segments)); err != nil {
		return err
	}
	if !slices.Equal(users, p.placement.Users()) {
		return errors.New("its users are out of order")
	}
	return nil
}

// readSegments reads which pieces make up each segment, and gives the files
// their hashes from the digests. Each piece must be in exactly one segment.
func (p *Plan) readSegments(r *wire.Reader) error {
	pieces := 0
	for s := range p.code.NumSegments() {
		digest := p.code.Digest(s)
		if len(digest) == 0 || digest.Size() > largestSegment {
			return fmt.Errorf("segment %d is empty or above the limit of %d bytes", s, largestSegment)
		}
		pieces += len(digest)
	}
	firsts := make([]int, len(p.entries)+1)
	for i, e := range p.entries {
		firsts[i+1] = firsts[i] + countPieces(e.size)
	}
	if want := firsts[len(p.entries)]; pieces != want {
		return fmt.Errorf("its segments have %d pieces, and its files %d", pieces, want)
	}
	hashes, seen, parts := make([]uint64, pieces), make([]bool, pieces), make([]part, 0, pieces)
	for i := range p.entries {
		p.entries[i].hashes = hashes[firsts[i]:firsts[i+1]]
	}
	p.segments = make([][]part, p.code.NumSegments())
	var file, piece int64
	for s := range p.segments {
		start := len(parts)
		for _, want := range p.code.Digest(s) {
			file += r.Signed()
			piece += r.Signed()
			if file < 0 || file >= int64(len(p.entries)) || piece < 0 || piece >= int64(len(p.entries[file].hashes)) {
				return fmt.Errorf("segment %d has a piece that no file has", s)
			}
			parts = append(parts, part{int32(file), int32(piece)})
			at := firsts[file] + int(piece)
			if _, length := p.place(parts[len(parts)-1]); seen[at] || length != want.Size || p.groupOf[file] != p.groupOf[parts[start].file] {
				return fmt.Errorf("piece %d of %q does not fit segment %d", piece, p.entries[file].path, s)
			}
			seen[at], hashes[at] = true, want.Hash
		}
		p.segments[s] = parts[start:]
	}
	return r.Finish()
}
