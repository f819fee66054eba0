// Package store presents folders of files as the segments that package codec encodes and
// decodes.
//
// An exchange of folders has four steps:
//
//   - [ScanWith] lists each user's folder as an [Inventory].
//   - [NewPlanWith] merges the inventories, packs the files into segments and plans the
//     broadcasts.
//   - [OpenWith] opens each user's folder as a [Folder]. That is a [codec.Store], which
//     an encoder reads and a decoder writes.
//   - [Folder.Finish] completes the folder and reports what it still lacks, and
//     [Folder.Close] releases it.
//
// Files are compared and sent in pieces of up to 64 KiB. A piece that a user has
// anywhere, be it under another name or in a damaged or partial file, is not sent to it,
// and pieces of zeros are sent to nobody.
//
// No inventory or plan can reach outside a folder, and no symbolic link is followed.
// Nothing is removed without [OpenOptions.Mirror], and nothing that the disk can read is
// replaced without [OpenOptions.Replace]. Even then, a file stays if it has changed since
// the inventory, or holds the last copy of a piece of another file.
//
// A file gets its name only when it is whole, verified and on disk. Names that start with
// ".quasicast" are reserved for working files.
package store
