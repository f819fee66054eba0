package manifest

import (
	"errors"
	"fmt"
)

// This file reads the plans of the first release, which are no longer written.

// readVersion1 reads a plan in which each name has one set of holders, all other
// users take it, and each piece is a content of its own.
func (r *planReader) readVersion1() {
	p := r.plan
	groups := r.Count("number of groups", MaxEntries, 2)
	for range groups {
		last := -1
		r.addSet(readList(r.Reader, "users in a group", len(p.Users), func() int {
			user := r.Int("user", len(p.Users)-1)
			if user <= last {
				r.Fail(errors.New("a group's users are out of order"))
			}
			last = user
			return user
		}))
		if r.Err() != nil {
			return
		}
	}
	nobody := p.sets.number(nil)
	r.readNames()
	for i := range p.roles {
		p.roles[i] = roles{holders: int32(r.Int("group", groups-1)), refusers: nobody}
	}
	if r.takeContents(); !r.Charge("pieces", len(p.Contents), 4) {
		return
	}
	// There are as many pieces as contents, so if none comes twice, each comes once.
	p.contentOf = make([]int32, len(p.Contents))
	placed := make([]bool, len(p.Contents))
	var name, piece int64
	var holders int32 // of the segment so far
	for c, content := range p.Contents {
		name += r.Signed()
		piece += r.Signed()
		if name < 0 || name >= int64(len(p.Names)) || piece < 0 || piece >= int64(len(p.ContentsOf(int(name)))) {
			r.Fail(fmt.Errorf("segment %d has a piece that no file has", content.Segment))
			return
		}
		if c == int(p.firstContent[content.Segment]) {
			holders = p.roles[name].holders
			r.holders = append(r.holders, p.sets.users[holders])
		}
		at := int64(p.firstPiece[name]) + piece
		if _, length := PieceAt(p.Names[name].Size, int(piece)); placed[at] || length != int(content.Size) || p.roles[name].holders != holders {
			r.Fail(fmt.Errorf("piece %d of %q does not fit segment %d", piece, p.Names[name].Path, content.Segment))
			return
		}
		placed[at], p.contentOf[at] = true, int32(c)
	}
}
