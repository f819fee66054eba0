package manifest

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// The merge joins the inventories into the names of a plan, one path at a time and in
// order, so that a folder is decided before what is in it.
//
// The authority is the source or the reference, if the options name one. The right
// content of a name is the authority's if that has the name, and otherwise the one on
// which all users agree. It is never the majority's. If the authority could not read a
// name, the right content is unknown, and the name is left out with all below it.
//
// Each user then has a role for the name. A holder has the right content. A refuser must
// not have the name written: it only sends, has excluded the name or cannot access it,
// has a copy that the rule for overwriting keeps, or refuses the folder above. Every
// other user takes the name. A user with another content has a stale copy, whether it
// takes or refuses, and that copy's pieces count as held.

// A userEntry is an entry with the number of the user who has it.
type userEntry struct {
	*Entry
	user int
}

// referenceUser is the user number of the reference's entries. The reference has hashes
// but no bytes, so it is never a holder.
const referenceUser = -1

// A merger is the state of planning from the merge up to the grouping of the contents.
type merger struct {
	plan               *Plan
	inventories        []*Inventory // by user
	authority          int          // the source's number, or else referenceUser
	authorityInventory *Inventory   // nil if there is no authority
	mirror             bool
	exclusion          Exclusion
	// referenceExcludes has the authority's own patterns, in a mirror. That it lacks a
	// name which they cover is no reason to remove that name.
	referenceExcludes Exclusion
	selective         []int            // the users who take only the objects that they name
	folders           map[string]int32 // the index of each name so far that can have others below it
	// stale has the stale copies, whether or not they may go. After the merge they are
	// sorted by user, and then by name.
	stale []staleEntry
	// unheld has the authority's files of which no user has a whole copy.
	unheld []*Entry
	// looseKeys has, by user, the keys of the loose pieces by their hashes, once needed.
	looseKeys []map[uint64]Key

	// These are the holders and refusers of the name that is being merged.
	holders, refusers []int
}

// A staleEntry is a user's stale copy.
type staleEntry struct {
	userEntry
	version
}

// A version is one content under one name.
type version struct {
	name        int // its index in the plan
	fingerprint Key
}

// merge fills the plan's names, roles, conflicts and problems.
func (m *merger) merge() error {
	all := interleave(m.inventories, 0)
	if m.authority == referenceUser && m.authorityInventory != nil {
		all = mergeSorted(interleave([]*Inventory{m.authorityInventory}, referenceUser), all)
	}
	most := 0
	for _, inv := range m.inventories {
		most = max(most, len(inv.Entries))
	}
	m.plan.Names, m.plan.roles = make([]Entry, 0, most), make([]roles, 0, most)
	for len(all) > 0 {
		n := 1
		for n < len(all) && all[n].Path == all[0].Path {
			n++
		}
		m.mergePath(all[:n])
		all = all[n:]
	}
	slices.SortFunc(m.stale, func(a, b staleEntry) int { return cmp.Or(a.user-b.user, a.name-b.name) })
	p := m.plan
	if len(p.Conflicts) > 0 && !p.KeepGoing {
		return &ConflictError{p.Conflicts}
	}
	if err := checkEntries(p.Names, p.Objects); err != nil {
		return fmt.Errorf("in all inventories together: %w", err)
	}
	for _, user := range m.selective {
		for _, name := range m.inventories[user].Wants {
			_, found := Find(p.Names, name)
			_, inConflict := slices.BinarySearchFunc(p.Conflicts, name, func(c Conflict, name string) int { return strings.Compare(c.Path, name) })
			if !found && !inConflict {
				p.Problems = append(p.Problems, Problem{User: p.Users[user], Path: name, Cause: "it is wanted, but no user holds it"})
			}
		}
	}
	return nil
}

// interleave returns the entries of all inventories, sorted by path and then by user.
// first is the number of the first inventory's user.
func interleave(inventories []*Inventory, first int) []userEntry {
	if half := len(inventories) / 2; half > 0 {
		return mergeSorted(interleave(inventories[:half], first), interleave(inventories[half:], first+half))
	}
	own := inventories[0].Entries
	entries := make([]userEntry, len(own))
	for i := range own {
		entries[i] = userEntry{&own[i], first}
	}
	return entries
}

// mergeSorted merges two lists by path. Where paths are equal, a's comes first.
func mergeSorted(a, b []userEntry) []userEntry {
	both := make([]userEntry, 0, len(a)+len(b))
	for len(a) > 0 && len(b) > 0 {
		if a[0].Path <= b[0].Path {
			both, a = append(both, a[0]), a[1:]
		} else {
			both, b = append(both, b[0]), b[1:]
		}
	}
	return append(append(both, a...), b...)
}

// mergePath takes all entries for one path, and adds a name to the plan, or a conflict,
// or a problem, or nothing. It overwrites the slice.
func (m *merger) mergePath(entries []userEntry) {
	p, name := m.plan, entries[0].Path
	var authoritative *Entry // the authority's entry, if it has one
	if i := slices.IndexFunc(entries, func(h userEntry) bool { return h.user == m.authority }); i >= 0 {
		authoritative = entries[i].Entry
		m.noteIfUnheld(authoritative, entries)
	}
	problems := len(p.Problems)
	entries = m.participants(entries)
	right, named := m.chooseRight(name, authoritative, entries)
	entries = m.dropUnhealable(entries, right, named)
	if dir, _ := Split(name); p.Objects || dir == "." {
		m.refusers = append(m.refusers, p.SendOnly...)
	} else if parent, ok := m.folders[dir]; ok {
		m.refusers = append(m.refusers, p.sets.users[p.roles[parent].refusers]...)
	} else {
		return // its folder is left out
	}
	switch {
	case len(entries) == 0:
	case right == nil:
		harmless := authoritative != nil && authoritative.Kind == Inaccessible && m.alikeEverywhere(name)
		if len(p.Problems) == problems && !harmless { // unless a user's own fault is reported already
			p.Problems = append(p.Problems, Problem{Path: name, Cause: "the reference could not read it, so its right content is not known"})
		}
	case right.Kind == Absent:
		m.addAbsent(*right, entries)
	case m.mirror && authoritative == nil: // the reference has excluded it
	case slices.ContainsFunc(entries, func(h userEntry) bool { return m.inConflict(h, right, named) }):
		p.Conflicts = append(p.Conflicts, newConflict(entries, p.Users))
	case right.Kind == Skipped, m.mirror && !named:
	default:
		m.addName(*right, entries, named)
	}
}

// alikeEverywhere reports whether all users have the same at a path and below it. Then
// nobody lacks anything if it is left out.
func (m *merger) alikeEverywhere(name string) bool {
	subtree := func(inv *Inventory) []Entry {
		i, _ := Find(inv.Entries, name)
		end, _ := Find(inv.Entries, name+"\x00")
		first, _ := Find(inv.Entries, name+"/")
		last, _ := Find(inv.Entries, name+"0") // the byte after the slash
		return slices.Concat(inv.Entries[i:end], inv.Entries[first:last])
	}
	model := subtree(m.inventories[0])
	return !slices.ContainsFunc(m.inventories, func(inv *Inventory) bool {
		return !slices.EqualFunc(model, subtree(inv), func(a, b Entry) bool { return a.Path == b.Path && a.SameContent(&b) && !b.faulty() })
	})
}

// noteIfUnheld adds a file of the authority to m.unheld if no user has a whole copy.
func (m *merger) noteIfUnheld(authoritative *Entry, entries []userEntry) {
	whole := func(h userEntry) bool { return h.user != referenceUser && !h.faulty() && h.SameContent(authoritative) }
	if authoritative.Kind == File && !slices.ContainsFunc(entries, whole) {
		m.unheld = append(m.unheld, authoritative)
	}
}

// excluded reports whether any user's patterns cover an entry of an inventory. An
// [Inaccessible] entry has no known kind, so a pattern that matches only folders is taken
// to cover it. The exception is if its own inventory has such a pattern: the scan would
// then have left out a folder, so it is none.
func (m *merger) excluded(e *Entry, inv *Inventory) bool {
	if e.Kind != Inaccessible || m.exclusion.Covers(e.Path, false) {
		return m.exclusion.Covers(e.Path, e.Kind == Folder)
	}
	if !m.exclusion.Covers(e.Path, true) {
		return false
	}
	own, err := NewExclusion(inv.Exclude)
	return err == nil && !own.Covers(e.Path, true)
}

// participants drops the entries for one path that have no say in its content, such as
// excluded and unreadable ones. It sets m.refusers to their users.
func (m *merger) participants(entries []userEntry) []userEntry {
	m.refusers = m.refusers[:0]
	carried := slices.ContainsFunc(entries, func(h userEntry) bool { return h.Kind == Link })
	return slices.DeleteFunc(entries, func(h userEntry) bool {
		switch {
		case h.user == referenceUser:
			return m.excluded(h.Entry, m.authorityInventory) || h.faulty() || h.Kind == Skipped
		case m.excluded(h.Entry, m.inventories[h.user]):
		case h.Kind == Inaccessible:
			m.reportFault(h)
		case h.Kind == Skipped && carried: // probably a link, at a user who does not carry links
		default:
			return false
		}
		m.refusers = append(m.refusers, h.user)
		return true
	})
}

// reportFault adds a problem for an entry that its user cannot read in full.
func (m *merger) reportFault(h userEntry) {
	cause, _ := h.Fault()
	m.plan.Problems = append(m.plan.Problems, Problem{User: m.plan.Users[h.user], Path: h.Path, Cause: cause})
}

// chooseRight returns the right content of a name, or nil if that is not known. named
// says that it comes from the authority, which is the consent to overwrite other
// contents. Without the authority, it is the first readable entry, and any that differs
// will be a conflict.
func (m *merger) chooseRight(name string, authoritative *Entry, entries []userEntry) (right *Entry, named bool) {
	switch {
	case authoritative == nil && m.mirror:
		if !slices.ContainsFunc(entries, func(h userEntry) bool { return m.referenceExcludes.Covers(name, h.Kind == Folder) }) {
			return &Entry{Path: name, Kind: Absent}, true
		}
	case authoritative == nil:
	case authoritative.faulty():
		return nil, false
	case slices.ContainsFunc(entries, func(h userEntry) bool { return h.Entry == authoritative }):
		return authoritative, true
	}
	if i := slices.IndexFunc(entries, func(h userEntry) bool { return !h.faulty() }); i >= 0 {
		return entries[i].Entry, false
	}
	return nil, false
}

// overwrite returns the facts for the rule for overwriting, as far as the inventories
// have them, for putting right in the place of h.
func (m *merger) overwrite(h userEntry, right *Entry, named bool) Overwrite {
	return Overwrite{Right: right, Named: named, Damaged: h.faulty(), Listed: h.Entry, Input: m.authorityInventory.ParsedFrom(h.Entry)}
}

// dropUnhealable drops the copies that have unreadable pieces and may not be replaced.
// What such a copy once held is not known, so it is a problem, and never one side of a
// conflict.
func (m *merger) dropUnhealable(entries []userEntry, right *Entry, named bool) []userEntry {
	return slices.DeleteFunc(entries, func(h userEntry) bool {
		if !h.faulty() || m.overwrite(h, right, named).Check() == nil && (right.Kind == File || right.Kind == Absent) {
			return false
		}
		m.reportFault(h)
		m.refusers = append(m.refusers, h.user)
		return true
	})
}

// inConflict reports whether a copy differs from the right content and cannot be
// replaced: there is no consent, or one of the two is neither a file nor a link.
func (m *merger) inConflict(h userEntry, right *Entry, named bool) bool {
	if h.SameContent(right) {
		return false
	}
	return !replaceable(right.Kind) || !replaceable(h.Kind) || errors.Is(m.overwrite(h, right, named).Check(), ErrNoConsent)
}

// replaceable reports whether a kind can replace another, or be replaced, by one rename.
func replaceable(k Kind) bool { return k == File || k == Link }

// addStale records a stale copy of the name that is being merged. If the rule for
// overwriting keeps the copy, its user becomes a refuser, and the reason is returned,
// unless the user was a refuser already.
func (m *merger) addStale(c *roles, h userEntry, right *Entry, named bool) error {
	fingerprint := h.Fingerprint()
	c.stale = append(c.stale, staleCopy{h.user, fingerprint})
	m.stale = append(m.stale, staleEntry{h, version{len(m.plan.Names), fingerprint}})
	err := m.overwrite(h, right, named).Check()
	if err == nil || slices.Contains(m.refusers, h.user) {
		return nil
	}
	m.refusers = append(m.refusers, h.user)
	return err
}

// addAbsent adds a name that a mirror's authority lacks. Every copy of it is stale,
// except those that a user has skipped, which stay.
func (m *merger) addAbsent(right Entry, entries []userEntry) {
	p := m.plan
	var c roles
	for _, h := range entries {
		if h.Kind == Skipped {
			continue
		}
		// The only copy that the rule keeps here is the reference's own file. A reference
		// cannot list itself, so that is worth only a warning.
		if err := m.addStale(&c, h, &right, true); err != nil {
			p.Warnings = append(p.Warnings, Warning{p.Users[h.user], h.Path, err.Error()})
		}
	}
	if c.stale != nil {
		m.holders = m.holders[:0]
		m.appendName(right, c, slices.ContainsFunc(entries, func(h userEntry) bool { return h.Kind == Folder }))
	}
}

// addName adds a name with its right content, and sorts its users into holders and those
// with stale copies. It also fills in what the right entry lacks and other entries know:
// real permission bits, a SHA-256, and the pieces' keys.
func (m *merger) addName(right Entry, entries []userEntry, named bool) {
	p := m.plan
	var c roles
	m.holders = m.holders[:0]
	keyless := slices.ContainsFunc(right.Pieces, func(piece Piece) bool { return !piece.keyed() }) && !p.Objects
	if keyless {
		right.Pieces = slices.Clone(right.Pieces)
	}
	for _, h := range entries {
		if h.user == referenceUser {
			continue
		}
		if h.SameContent(&right) {
			m.holders = append(m.holders, h.user)
			right.SHA256 = cmp.Or(right.SHA256, h.SHA256)
			if right.Modeless && !h.Modeless {
				right.Mode, right.Modeless = h.Mode, false
			}
			// A reference from an earlier release lacks the sticky bit, without which a
			// folder that all may write is unsafe.
			right.Sticky = right.Sticky || h.Sticky && h.Mode == right.Mode && named && m.authority == referenceUser
		} else if err := m.addStale(&c, h, &right, named); err != nil {
			p.Problems = append(p.Problems, Problem{User: p.Users[h.user], Path: h.Path, Cause: err.Error()})
		}
		for i := 0; keyless && i < min(len(right.Pieces), len(h.Pieces)); i++ {
			if h.Pieces[i].keyed() && samePlace(right.Size, h.Size, i) && h.Pieces[i].Agrees(right.Pieces[i]) {
				right.Pieces[i] = h.Pieces[i]
			}
		}
		if keyless && h.Size > right.Size {
			m.addTailKeys(&right, h.user)
		}
	}
	for _, user := range m.selective {
		if !m.inventories[user].wants(right.Path) {
			m.refusers = append(m.refusers, user)
		}
	}
	m.appendName(right, c, right.Kind == Folder)
}

// addTailKeys fills in the keys of a file's last pieces from a user's loose pieces, where
// a scan puts those that it finds in a longer copy.
func (m *merger) addTailKeys(right *Entry, user int) {
	if m.looseKeys[user] == nil {
		m.looseKeys[user] = make(map[uint64]Key)
		for _, piece := range m.inventories[user].Loose {
			m.looseKeys[user][piece.Hash] = piece.Key
		}
	}
	for i := int(right.Size / LargestPiece); i < len(right.Pieces); i++ {
		right.Pieces[i].Key = cmp.Or(right.Pieces[i].Key, m.looseKeys[user][right.Pieces[i].Hash])
	}
}

// appendName adds a name to the plan, with m.holders and m.refusers as its roles.
func (m *merger) appendName(e Entry, c roles, hasChildren bool) {
	p := m.plan
	slices.Sort(m.refusers)
	c.holders, c.refusers = p.sets.number(m.holders), p.sets.number(slices.Compact(m.refusers))
	if hasChildren {
		m.folders[e.Path] = int32(len(p.Names))
	}
	p.Names, p.roles = append(p.Names, e), append(p.roles, c)
}

// samePlace reports whether piece i has the same offset and length in files of two sizes.
func samePlace(sizeA, sizeB int64, i int) bool {
	offsetA, lengthA := PieceAt(sizeA, i)
	offsetB, lengthB := PieceAt(sizeB, i)
	return offsetA == offsetB && lengthA == lengthB
}
