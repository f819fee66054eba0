package manifest

import (
	"fmt"
	"slices"
)

// Whether a copy may go depends on other names too, so that is settled once all
// names are merged and the lost pieces are known.

// NotRemoved is the cause for a name that a mirror's user keeps for now.
const NotRemoved = "it is not removed, since not all else has arrived"

// cancelUnsafeOverwrites takes back the replacements and removals that would come too
// soon. A copy that is kept leaves its own name unfinished, which may keep further
// copies, so this goes on until nothing changes.
func (m *merger) cancelUnsafeOverwrites() {
	for again := true; again; again = m.keepLastCopies() {
		m.postponeRemovals()
	}
}

// keep lets a user's copy of a name stay, and reports that as a problem.
func (m *merger) keep(user, name int, cause string) {
	p, c := m.plan, &m.plan.roles[name]
	refusers := append(slices.Clone(p.sets.users[c.refusers]), user)
	slices.Sort(refusers)
	c.refusers = p.sets.number(slices.Compact(refusers))
	p.Problems = append(p.Problems, Problem{User: p.Users[user], Path: p.Names[name].Path, Cause: cause})
}

// postponeRemovals removes nothing at a user who will lack a name of the authority's.
// If the authority could not read a name, all lack it, and any copy may be its last.
func (m *merger) postponeRemovals() {
	if !m.mirror {
		return
	}
	p := m.plan
	cause, lacking := NotRemoved, map[string]bool{"": len(p.Conflicts) > 0} // by user; "" is all
	for _, problem := range p.Problems {
		if m.authorityInventory.KnownEntry(problem.Path) != nil && problem.Cause != ErrInput.Error() {
			lacking[problem.User] = true
		}
	}
	// What could not be read may be a file, so a pattern for folders alone does not excuse it.
	entries := m.authorityInventory.Entries
	if i := slices.IndexFunc(entries, func(e Entry) bool { return e.faulty() && !m.exclusion.Covers(e.Path, false) }); i >= 0 {
		cause, lacking[""] = fmt.Sprintf("it is not removed, since the source or reference could not read %.200q; mend or exclude that", entries[i].Path), true
	}
	for user, copies := range m.stale {
		for _, c := range copies {
			if (lacking[""] || lacking[p.Users[user]]) && p.Removes(user, c.name) {
				m.keep(user, c.name, cause)
			}
		}
	}
}

// keepLastCopies keeps the copies that have the last of a piece of a file which no
// user has whole and no user gets. It reports whether it kept any.
//
// Pieces are compared by their short hash alone. That finds those of a version 1
// reference too, and a chance match only keeps a copy.
func (m *merger) keepLastCopies() (kept bool) {
	p := m.plan
	needed := m.piecesAtRisk()
	if len(needed) == 0 {
		return false
	}
	safe := func(pieces []Piece) {
		for _, piece := range pieces {
			delete(needed, piece.Hash)
		}
	}
	for name := range p.Names {
		if p.Held(name) || p.Taken(name) {
			safe(p.Entry(name).Pieces)
		}
	}
	goes := func(user, name int) bool { return p.Takes(user, name) || p.Removes(user, name) }
	for user, copies := range m.stale {
		for _, c := range copies {
			if !goes(user, c.name) {
				safe(c.Pieces)
			}
		}
	}
	for user, copies := range m.stale {
		for _, c := range copies {
			i := slices.IndexFunc(c.Pieces, func(piece Piece) bool { return needed[piece.Hash] != "" })
			if i < 0 {
				continue
			}
			// The merge has found consent, or the copy would stay and be safe.
			path := needed[c.Pieces[i].Hash]
			cause := Overwrite{Right: &p.Names[c.name], Named: true, LastCopyOf: path}.Check().Error()
			if m.exclusion.Covers(path, false) {
				cause += ", for all that is known of that excluded file"
			}
			m.keep(user, c.name, cause)
			safe(c.Pieces)
			kept = true
		}
	}
	return kept
}

// piecesAtRisk returns, by their hashes, the pieces of the authority's files that are
// whole nowhere and that no user gets, each with the path of such a file.
func (m *merger) piecesAtRisk() map[uint64]string {
	p, paths := m.plan, make(map[uint64]string)
	for _, e := range m.unheld {
		if name, ok := Find(p.Names, e.Path); ok && p.Taken(name) {
			continue
		}
		for i, piece := range e.Pieces {
			if _, length := PieceAt(e.Size, i); piece != BadPiece && !piece.Agrees(ZeroPiece(length)) {
				paths[piece.Hash] = e.Path
			}
		}
	}
	return paths
}
