package manifest

import (
	"fmt"
	"slices"
)

// The merge decides for each name by itself whether a stale copy may go. But that also
// depends on other names: the copy may have the last of a piece of a file that cannot be
// completed, and a mirror removes nothing at a user who will lack a file. This file
// cancels such overwrites, once all names are merged and the lost pieces are known.

// NotRemoved is the cause that is given for a name whose removal is put off.
const NotRemoved = "it is not removed, since not all else has arrived"

// cancelUnsafeOverwrites cancels the replacements and removals that could lose data. A
// copy that is kept leaves its own name unfinished, which may make further copies the
// last ones, so this repeats until nothing changes.
func (m *merger) cancelUnsafeOverwrites() {
	for again := true; again; again = m.keepLastCopies() {
		m.postponeRemovals()
	}
}

// keep makes a user refuse a name, so that its stale copy stays, and reports that as a
// problem.
func (m *merger) keep(user, name int, cause string) {
	p, c := m.plan, &m.plan.roles[name]
	refusers := append(slices.Clone(p.sets.users[c.refusers]), user)
	slices.Sort(refusers)
	c.refusers = p.sets.number(slices.Compact(refusers))
	p.Problems = append(p.Problems, Problem{User: p.Users[user], Path: p.Names[name].Path, Cause: cause})
}

// postponeRemovals cancels all removals at a user who will lack a name that the source or
// reference has. If that could not read a name, it cancels them at all users, since any
// file may be that name's last copy.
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
	for _, c := range m.stale {
		if (lacking[""] || lacking[p.Users[c.user]]) && p.Removes(c.user, c.name) {
			m.keep(c.user, c.name, cause)
		}
	}
}

// keepLastCopies keeps each stale copy that has the last of a piece at risk. A piece is
// safe if it is in a file that some user holds or gets, or in a copy that stays. It
// reports whether it kept any copy.
//
// Pieces are compared by their XXH64 alone. That works for a version 1 reference too, and
// a chance match only keeps a copy that could have gone.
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
	for _, c := range m.stale {
		if !p.Takes(c.user, c.name) && !p.Removes(c.user, c.name) {
			safe(c.Pieces)
		}
	}
	for _, c := range m.stale {
		i := slices.IndexFunc(c.Pieces, func(piece Piece) bool { return needed[piece.Hash] != "" })
		if i < 0 {
			continue
		}
		// This copy was to go, so there is consent. Check is called for its wording.
		path := needed[c.Pieces[i].Hash]
		cause := Overwrite{Right: &p.Names[c.name], Named: true, LastCopyOf: path}.Check().Error()
		if m.exclusion.Covers(path, false) {
			cause += ", for all that is known of that excluded file"
		}
		m.keep(c.user, c.name, cause)
		safe(c.Pieces)
		kept = true
	}
	return kept
}

// piecesAtRisk returns the pieces of those files of the source or reference that no user
// has whole and no user gets. It maps each piece's hash to the path of such a file.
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
