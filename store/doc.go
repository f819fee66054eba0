// Package store sees folders of files as segments.
//
// [Scan] lists a folder as an [Inventory]. [NewPlan] merges the inventories of
// all users, packs their files into segments and plans the broadcasts. [Open]
// then gives each user's folder as a [codec.Store], for an encoder to read and
// a decoder to complete. [ScanWith], [NewPlanWith] and [OpenWith] take options,
// such as to heal damaged copies or to leave names out.
//
// Files are held by the piece. A piece that a user has anywhere, be it under
// another name or in a damaged or unfinished file, is not sent to it, and pieces
// of zeros are sent to nobody.
//
// No inventory or plan can reach outside a folder, and no symbolic link is
// followed. Nothing is removed without [OpenOptions.Mirror], and nothing that the disk
// can read is replaced without [OpenOptions.Replace]. Even then, a copy stays if it has
// changed since the inventory, or has the last of a piece of another file.
//
// A file gets its name only when it is whole, verified and
// on disk. Names that start with ".quasicast" are reserved for working files.
package store
