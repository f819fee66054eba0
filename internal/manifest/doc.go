// Package manifest is the way from holdings to a plan, for folders and for stores
// of named objects alike. It does no I/O.
//
//	inventories → names → contents → segments → broadcasts
//
// An [Inventory] lists what one user has, each file as pieces with their hashes.
// Merging gives the union of the names, and settles which content is right for
// each. Equal pieces become one [Content], which a user holds wherever it has
// those bytes: in a whole file, a damaged or unfinished one, or under another
// name. Contents with the same holders and wanters are packed into segments, and
// the planner sees only those. So healing, resuming and reuse are no special
// cases further down. Whether a copy may be replaced or removed is decided in one
// place, by [Overwrite.Check].
//
// Inventories and plans are read-only once they are made, and then safe for
// concurrent use. Errors have no prefix: the caller adds its package's.
package manifest
