package manifest

import (
	"cmp"
	"slices"
	"strings"

	"example.com/quasicast/internal/ascending"
)

// A warning points out something that the plan does as it was told, but that looks like a
// mistake, such as replacing a copy that is newer than the source's. It changes nothing
// in the plan.

// A Warning is something that a run does as it was told, but that its user may not
// have meant, or should know.
type Warning struct {
	User string // empty if it is no one user's
	Path string
	// Text completes a sentence about the path. As far as possible it is the same for all
	// names, so that warnings can be counted by their text.
	Text string
}

// SendOnlyDamaged is the warning for a send-only user's stale copy, which stays.
const SendOnlyDamaged = "it is damaged or differs, and is not healed since this user only sends it"

func compareWarnings(a, b Warning) int {
	return cmp.Or(strings.Compare(a.Path, b.Path), strings.Compare(a.User, b.User), strings.Compare(a.Text, b.Text))
}

// findWarnings notes what looks like a mistake among the things that the plan does.
func (m *merger) findWarnings() {
	p := m.plan
	warn := func(user string, name int, text string) {
		p.Warnings = append(p.Warnings, Warning{user, p.Names[name].Path, text})
	}
	authority := "the reference"
	if m.authority != referenceUser {
		authority = "the source"
	}
	// A tally describes the stale copies that have one version.
	type tally struct {
		copies int
		recent bool // one of them is at least as new as the right content
	}
	versions := make(map[version]tally)
	for _, c := range m.stale {
		t := versions[c.version]
		versions[c.version] = tally{t.copies + 1, t.recent || !p.Names[c.name].newerThan(c.Entry)}
	}
	for _, c := range m.stale {
		right, t := &p.Names[c.name], versions[c.version]
		switch {
		case right.Kind == Absent:
		case ascending.Contains(p.SendOnly, c.user):
			warn(p.Users[c.user], c.name, SendOnlyDamaged)
		case !p.Takes(c.user, c.name):
		case m.authorityInventory.KnownEntry(c.Path) == nil:
			warn(p.Users[c.user], c.name, "the disk cannot read all of it, so it is healed from the other copies")
		case c.newerThan(right) && mostlyDiffers(c.Entry, new(p.Entry(c.name))):
			warn(p.Users[c.user], c.name, "it is to be replaced, though it is newer than in "+authority+" and mostly different")
		case t.copies > 1 && t.recent:
			warn(p.Users[c.user], c.name, "it is to be replaced, though several copies agree with it and "+authority+" is no newer")
		}
	}
	for name := 0; name < len(p.Names) && m.authorityInventory != nil; name++ {
		switch e := &p.Names[name]; {
		case e.Kind == Folder:
		case m.authority != referenceUser:
			if p.Takes(m.authority, name) {
				warn(p.Users[m.authority], name, "the source lacks it, and gains it from the others")
			}
		case p.Taken(name) && m.authorityInventory.KnownEntry(e.Path) == nil:
			warn("", name, "the reference does not list it, and it is spread")
		}
	}
	slices.SortFunc(p.Warnings, compareWarnings)
}

func (e *Entry) newerThan(o *Entry) bool {
	return cmp.Or(cmp.Compare(e.Seconds, o.Seconds), cmp.Compare(e.Nanos, o.Nanos)) > 0
}

// mostlyDiffers reports whether the right content has less than half of a copy's bytes.
// Zeros and unreadable pieces are not counted. A link always differs.
func mostlyDiffers(stale, right *Entry) bool {
	known := make(map[uint64]bool, len(right.Pieces))
	for _, piece := range right.Pieces {
		known[piece.Hash] = true
	}
	var excess int64 // of the bytes that differ over those that do not
	for i, piece := range stale.Pieces {
		switch _, length := PieceAt(stale.Size, i); {
		case piece == BadPiece || piece.Agrees(ZeroPiece(length)):
		case known[piece.Hash]:
			excess -= int64(length)
		default:
			excess += int64(length)
		}
	}
	return excess > 0 || stale.Kind == Link
}
