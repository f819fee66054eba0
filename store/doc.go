// Package store sees folders of files as segments.
//
// [Scan] lists a folder as an [Inventory]. [NewPlan] merges the inventories of
// all users, packs their files into segments and plans the broadcasts. [Open]
// then gives each user's folder as a [codec.Store], for an encoder to read and
// a decoder to complete.
//
// Nothing in a folder is ever overwritten or deleted, and no inventory or plan
// can reach outside it. A new file gets its name only when it is whole,
// verified and on disk. Names that start with ".quasicast" are reserved for
// working files. Symbolic links and special files are skipped.
package store
