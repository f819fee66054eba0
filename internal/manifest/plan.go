package manifest

import (
	"slices"
	"sync"

	"example.com/quasicast/codec"
	"example.com/quasicast/hypergraph"
	"example.com/quasicast/internal/ascending"
)

// A plan refers to users, names, contents and segments by their indexes. Its methods
// answer what a user needs to know to carry it out: which names it holds, takes or
// removes, and which contents make up each name and each segment.

// A Plan is all that the users of an exchange must agree on: the union of their
// names, how the contents are packed into segments, and the broadcasts.
type Plan struct {
	// Users are sorted as in a placement. A user's number is its index here.
	Users   []string
	Objects bool // as in the inventories
	// KeepGoing says that a conflict costs only its name.
	KeepGoing bool
	// SendOnly are the users to whom nothing is written, ascending.
	SendOnly []int
	// Names are the files, folders and links of the union, without their pieces, and
	// the names that a mirror removes.
	Names []Entry
	// Contents are in the order of their segments, and of their bytes in these.
	Contents  []Content
	Code      *codec.Plan
	Placement *hypergraph.Placement
	// Conflicts and Problems are what the plan leaves out.
	Conflicts []Conflict
	Problems  []Problem
	Warnings  []Warning

	roles []roles  // by name
	sets  setTable // the sets of users that roles refers to
	// The pieces of name n have the contents contentOf[firstPiece[n]:firstPiece[n+1]].
	firstPiece, contentOf []int32
	// Segment s is Contents[firstContent[s]:firstContent[s+1]].
	firstContent []int32
	// These two indexes are built on first use.
	places func() placeIndex
	byKey  func() map[Piece]int32
}

// roles says what each user has, and is to get, under one name.
type roles struct {
	// holders and refusers are numbers in Plan.sets. The holders have the name with its
	// right content. To the refusers it must not be written. All other users take it.
	holders, refusers int32
	stale             []staleCopy // sorted by user
}

// A staleCopy says that a user has another content under a name. The user may overwrite
// it only while it still has this fingerprint.
type staleCopy struct {
	user        int
	fingerprint Key
}

// withIndexes sets up the indexes that are built on first use, and returns p.
func (p *Plan) withIndexes() *Plan {
	p.places, p.byKey = sync.OnceValue(p.indexPlaces), sync.OnceValue(p.indexKeys)
	return p
}

// Holds reports whether a user's inventory has a name with its right content.
func (p *Plan) Holds(user, name int) bool {
	return ascending.Contains(p.sets.users[p.roles[name].holders], user)
}

// Takes reports whether a name is to be written at a user, anew or in place of
// a stale copy.
func (p *Plan) Takes(user, name int) bool {
	return p.Names[name].Kind != Absent && !p.Holds(user, name) && !ascending.Contains(p.sets.users[p.roles[name].refusers], user)
}

// Removes reports whether a user's copy of a name is to be removed.
func (p *Plan) Removes(user, name int) bool {
	_, stale := p.Stale(user, name)
	return stale && p.Names[name].Kind == Absent && !ascending.Contains(p.sets.users[p.roles[name].refusers], user)
}

// Held reports whether any user's inventory has a name with its right content.
func (p *Plan) Held(name int) bool { return len(p.sets.users[p.roles[name].holders]) > 0 }

// Taken reports whether any user takes a name.
func (p *Plan) Taken(name int) bool {
	for user := range p.Users {
		if p.Takes(user, name) {
			return true
		}
	}
	return false
}

// Stale returns the [Entry.Fingerprint] of a user's copy of a name, if its
// inventory has one that is not right.
func (p *Plan) Stale(user, name int) (fingerprint Key, ok bool) {
	copies := p.roles[name].stale
	i, ok := slices.BinarySearchFunc(copies, user, func(c staleCopy, user int) int { return c.user - user })
	if !ok {
		return Key{}, false
	}
	return copies[i].fingerprint, true
}

// Replacements returns the paths of the copies that the plan replaces, by user.
func (p *Plan) Replacements() map[string][]string { return p.staleCopies(p.Takes) }

// Removals returns the paths of the names that the plan removes, by user. That of a
// folder ends in a slash.
func (p *Plan) Removals() map[string][]string { return p.staleCopies(p.Removes) }

var folderFingerprint = (&Entry{Kind: Folder}).Fingerprint()

// staleCopies returns, by user, the paths of the stale copies for which match is true.
func (p *Plan) staleCopies(match func(user, name int) bool) map[string][]string {
	paths := make(map[string][]string)
	for name, c := range p.roles {
		for _, stale := range c.stale {
			if !match(stale.user, name) {
				continue
			}
			user, path := p.Users[stale.user], p.Names[name].Path
			if stale.fingerprint == folderFingerprint {
				path += "/"
			}
			paths[user] = append(paths[user], path)
		}
	}
	return paths
}

// Segment returns the numbers of a segment's contents: first to end-1.
func (p *Plan) Segment(segment int) (first, end int) {
	return int(p.firstContent[segment]), int(p.firstContent[segment+1])
}

// Size returns the number of files in the union and the sum of their sizes.
func (p *Plan) Size() (files int, bytes int64) { return sizeOf(p.Names) }

// UncodedBytes returns the size of the contents that some user wants and lacks:
// what broadcasting each of them once would take, with no headers.
func (p *Plan) UncodedBytes() int64 {
	var bytes int64
	for s := range p.Code.NumSegments() {
		if len(p.Placement.Holders(s)) < len(p.Users) && (!p.Code.HasWants() || len(p.Code.Wanters(s)) > 0) {
			bytes += int64(p.Code.Digest(s).Size())
		}
	}
	return bytes
}
