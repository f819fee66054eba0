package manifest

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// A holding is one user's entry for a name.
type userEntry struct {
	*Entry
	user int
}

// referenceUser stands for the reference, which holds nothing.
const referenceUser = -1

// A merger joins inventories into the names of a plan, one path at a time.
//
// The authority is the source or the reference. The right content of a name is the
// authority's, if there is one and it has the name, and otherwise the one on which all
// agree. It is never the majority's. If the authority could not read a name, the right
// content is unknown, and the name is left out with all below it.
type merger struct {
	plan               *Plan
	inventories        []*Inventory // by user
	authority          int          // the source's number, or else referenceUser
	authorityInventory *Inventory   // nil if there is no authority
	mirror             bool
	exclusion          Exclusion
	// unlisted covers what a mirror's reference has excluded, and so says nothing of.
	referenceExcludes Exclusion
	selective         []int
	folders           map[string]int32 // the names so far that have others below them
	// copies has, by user, the entries that are not right, whether or not they may go.
	stale [][]staleEntry
	// unheld has the authority's files of which no user has a whole copy.
	unheld []*Entry
	// looseKeys has, by user, the keys of the loose pieces by their hashes, once needed.
	looseKeys []map[uint64]Key

	holders, refusers []int // scratch
}

type staleEntry struct {
	name int
	*Entry
}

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

// interleave returns the holdings of the users from first on, by path and then by user.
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

// mergePath adds a name to the plan, or a conflict, or nothing. It overwrites holdings.
func (m *merger) mergePath(entries []userEntry) {
	p, name := m.plan, entries[0].Path
	var authoritative *Entry // what the authority has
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
		harmless := authoritative != nil && authoritative.Kind == Barred && m.alikeEverywhere(name)
		if len(p.Problems) == problems && !harmless { // else a user's own trouble tells of it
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

// alikeEverywhere reports whether all users have the same under a name and below it. Then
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

func (m *merger) noteIfUnheld(authoritative *Entry, entries []userEntry) {
	whole := func(h userEntry) bool { return h.user != referenceUser && !h.faulty() && h.SameContent(authoritative) }
	if authoritative.Kind == File && !slices.ContainsFunc(entries, whole) {
		m.unheld = append(m.unheld, authoritative)
	}
}

// excluded reports whether any user's patterns cover an entry of an inventory. A barred
// one may be a folder, unless it has passed a pattern for folders in its own scan.
func (m *merger) excluded(e *Entry, inv *Inventory) bool {
	if e.Kind != Barred || m.exclusion.Covers(e.Path, false) {
		return m.exclusion.Covers(e.Path, e.Kind == Folder)
	}
	if !m.exclusion.Covers(e.Path, true) {
		return false
	}
	own, err := NewExclusion(inv.Exclude)
	return err == nil && !own.Covers(e.Path, true)
}

// participants returns those holdings of one path that have a say in it, and sets
// m.refusers to the users of the others.
func (m *merger) participants(entries []userEntry) []userEntry {
	m.refusers = m.refusers[:0]
	carried := slices.ContainsFunc(entries, func(h userEntry) bool { return h.Kind == Link })
	return slices.DeleteFunc(entries, func(h userEntry) bool {
		switch {
		case h.user == referenceUser:
			return m.excluded(h.Entry, m.authorityInventory) || h.faulty() || h.Kind == Skipped
		case m.excluded(h.Entry, m.inventories[h.user]):
		case h.Kind == Barred:
			m.reportFault(h)
		case h.Kind == Skipped && carried: // a link, as far as we know, at a user who carries none
		default:
			return false
		}
		m.refusers = append(m.refusers, h.user)
		return true
	})
}

func (m *merger) reportFault(h userEntry) {
	cause, _ := h.Fault()
	m.plan.Problems = append(m.plan.Problems, Problem{User: m.plan.Users[h.user], Path: h.Path, Cause: cause})
}

// chooseRight returns what a name is to be, or nil if that is not known, and whether
// the authority says so. stated is the authority's entry, if it has one.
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

// overwrite returns what the inventories say of putting right in the place of a copy.
func (m *merger) overwrite(h userEntry, right *Entry, named bool) Overwrite {
	return Overwrite{Right: right, Named: named, Damaged: h.faulty(), Listed: h.Entry, Input: m.authorityInventory.ParsedFrom(h.Entry)}
}

// dropUnhealable leaves out the copies with bad pieces that cannot be replaced. What
// such a copy was is not known, so it is a problem and never one side of a conflict.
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

// inConflict reports whether a copy differs from the right content, and nothing settles that.
func (m *merger) inConflict(h userEntry, right *Entry, named bool) bool {
	if h.SameContent(right) {
		return false
	}
	return !replaceable(right.Kind) || !replaceable(h.Kind) || errors.Is(m.overwrite(h, right, named).Check(), ErrNoConsent)
}

// replaceable reports whether one rename can put such a thing in another's place.
func replaceable(k Kind) bool { return k == File || k == Link }

// addStale notes that a copy of the next name is not right, and returns why it must stay, if so.
func (m *merger) addStale(c *roles, h userEntry, right *Entry, named bool) error {
	c.stale = append(c.stale, staleCopy{h.user, h.Fingerprint()})
	m.stale[h.user] = append(m.stale[h.user], staleEntry{len(m.plan.Names), h.Entry})
	err := m.overwrite(h, right, named).Check()
	if err == nil || slices.Contains(m.refusers, h.user) {
		return nil
	}
	m.refusers = append(m.refusers, h.user)
	return err
}

// addAbsent appends a name that a mirror's authority lacks. What a user has skipped stays.
func (m *merger) addAbsent(right Entry, entries []userEntry) {
	p := m.plan
	var c roles
	for _, h := range entries {
		if h.Kind == Skipped {
			continue
		}
		// A reference that lies in the folder cannot list itself, so that is no problem.
		if err := m.addStale(&c, h, &right, true); err != nil {
			p.Warnings = append(p.Warnings, Warning{p.Users[h.user], h.Path, err.Error()})
		}
	}
	if c.stale != nil {
		m.holders = m.holders[:0]
		m.appendName(right, c, slices.ContainsFunc(entries, func(h userEntry) bool { return h.Kind == Folder }))
	}
}

// addName appends the entry that is right. What that entry does not know of its
// content, its holders may: real permission bits, a SHA-256, and keys.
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
			// A reference of an earlier release lacks the bit, and an open folder is unsafe without.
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

// addTailKeys gives the last pieces of a file the keys that a user has found in a longer
// copy of it. They are among its loose pieces.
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

// appendName completes a claim with m.holders and m.refusers, and adds its name to the plan.
func (m *merger) appendName(e Entry, c roles, hasChildren bool) {
	p := m.plan
	slices.Sort(m.refusers)
	c.holders, c.refusers = p.sets.number(m.holders), p.sets.number(slices.Compact(m.refusers))
	if hasChildren {
		m.folders[e.Path] = int32(len(p.Names))
	}
	p.Names, p.roles = append(p.Names, e), append(p.roles, c)
}

// samePlace reports whether piece i is the same run in files of two sizes.
func samePlace(sizeA, sizeB int64, i int) bool {
	offsetA, lengthA := PieceAt(sizeA, i)
	offsetB, lengthB := PieceAt(sizeB, i)
	return offsetA == offsetB && lengthA == lengthB
}
