// Package manifest turns the lists of what users have into a plan, for folders and for
// stores of named objects alike. It does no I/O.
//
//	inventories → names → contents → segments → broadcasts
//
// An [Inventory] lists what one user has: an [Entry] for each name, and for each file the
// hashes of its pieces, of up to 64 KiB each. [NewPlan] then takes these steps:
//
//	merge.go     Joins the inventories into the union of the names, and decides which
//	             content is right for each. A user's copy that differs is stale.
//	content.go   Makes one Content of all pieces that are equal.
//	group.go     Finds who holds and who wants each content. A user holds it wherever
//	             it has those bytes: in a whole file, a stale or partial one, or under
//	             another name.
//	lastcopy.go  Cancels the replacements and removals that would lose data.
//	pack.go      Packs contents with the same holders and wanters into segments.
//	build.go     Has package dbqt plan the broadcasts for these segments.
//
// So a user whose file has one damaged piece has a stale copy, holds every content of
// that file but one, and wants only that one. The planner sees nothing but segments, and
// needs no special case for healing, resuming or reuse.
//
// Whether a copy may be replaced or removed is decided in one place, by
// [Overwrite.Check].
//
// Inventories and plans are read-only once they are made, and then safe for concurrent
// use. Errors have no prefix: the caller adds its package's.
package manifest
