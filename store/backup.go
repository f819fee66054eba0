package store

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"sync"
	"syscall"

	"example.com/quasicast/internal/disk"
	"example.com/quasicast/internal/manifest"
)

// With [OpenOptions.Backup], a stale copy is saved before it is replaced or removed. It
// is on disk under its backup's name before anything happens to it. No call here can
// overwrite: a name that is taken gets a number, as with cp --backup=numbered.
//
// Only our account can enter the backup's folders, since a file may have relied on the
// modes of the folders above it to stay private.

// A backup is the place where one user's stale copies are saved.
type backup struct {
	dir, user string

	mu   sync.Mutex
	tree *tree // nil until the first use
	// folders maps a path of the user's folders to its path in the backup, once that is
	// made.
	folders map[string]string
	// copies has, by inode, the path in the backup to which a file with several hard
	// links was copied. The backups of its other names are links of that, and take no
	// more space.
	copies map[inode]string
}

// checkBackup fails before the transfer if a backup will be needed and cannot be made.
func (s *preflight) checkBackup() error {
	for n := 0; n < len(s.names) && s.backup.dir != ""; n++ {
		if x := &s.names[n]; x.stale != nil && x.stale.found.Kind != manifest.Folder && (x.status == wanted || x.status == extra) {
			if err := disk.CanBackUp(s.backup.dir, s.backup.user); err != nil {
				return fmt.Errorf("store: the backups of %q cannot be kept in %q: %w", s.backup.user, s.backup.dir, err)
			}
			break
		}
	}
	return nil
}

// numbered returns base for n = 0, and otherwise base.~n~, cut to the usual limit of 255
// bytes.
func numbered(base string, n int) string {
	suffix := ""
	if n > 0 {
		suffix = fmt.Sprintf(".~%d~", n)
	}
	if len(base)+len(suffix) > 255 {
		base = strings.ToValidUTF8(base[:255-len(suffix)], "")
	}
	return base + suffix
}

// firstFree calls create with one numbered name after another, until it finds one that is
// not taken, and returns that.
func firstFree(base string, create func(name string) error) (string, error) {
	for n := 0; ; n++ {
		if err := create(numbered(base, n)); !errors.Is(err, fs.ErrExist) {
			return numbered(base, n), err
		}
	}
}

// folderFor returns the folder in the backup for the files of one of the user's folders,
// and makes it if need be. The caller holds b.mu.
func (b *backup) folderFor(folder string) (path string, err error) {
	if path, ok := b.folders[folder]; ok {
		return path, nil
	}
	if b.tree == nil {
		if _, err := disk.MakePath(b.dir); err != nil {
			return "", err
		}
		if b.tree, err = openTree(b.dir); err != nil {
			return "", err
		}
		b.folders, b.copies = make(map[string]string), make(map[inode]string)
	}
	parent, base := ".", disk.BackupName(b.user)
	if folder != "." {
		parent, base = manifest.Split(folder)
		if parent, err = b.folderFor(parent); err != nil {
			return "", err
		}
	}
	err = b.tree.in(parent, func(d *disk.Dir) (err error) {
		base, err = firstFree(base, func(name string) error {
			err := d.Mkdir(name, 0o700)
			if info, statErr := d.Stat(name); errors.Is(err, fs.ErrExist) && statErr == nil && info.Mode.IsDir() {
				return nil
			}
			return err
		})
		return cmp.Or(err, d.Sync())
	})
	if err == nil {
		b.folders[folder] = join(parent, base)
	}
	return join(parent, base), err
}

// save backs up a stale copy, which lies in from. It makes a hard link if mayLink is set
// and the file system can, and otherwise a copy. undo removes the backup again.
func (b *backup) save(from *disk.Dir, old *staleCopy, mayLink bool, progress *byteCount) (undo func(), err error) {
	b.mu.Lock()
	folder, err := b.folderFor(old.folder)
	earlierCopy, copied := b.copies[inodeOf(old.info)]
	b.mu.Unlock()
	if err != nil {
		return nil, err
	}
	var name string
	undo = func() {
		b.mu.Lock()
		delete(b.copies, inodeOf(old.info))
		b.mu.Unlock()
		b.tree.tryRemove(folder, name)
	}
	return undo, b.tree.in(folder, func(to *disk.Dir) (err error) {
		if old.found.Kind == manifest.Link {
			name, err = firstFree(old.base, func(name string) error { return to.Symlink(name, old.found.Text) })
			return cmp.Or(err, to.Sync())
		}
		link := func(from *disk.Dir, base string) (err error) {
			name, err = firstFree(old.base, func(name string) error { return from.Link(base, to, name) })
			return err
		}
		copyFolder, copyBase := manifest.Split(earlierCopy)
		if mayLink && link(from, old.base) == nil || copied && b.tree.in(copyFolder, func(d *disk.Dir) error { return link(d, copyBase) }) == nil {
			return to.Sync()
		}
		if name, err = copyToBackup(from, to, old, progress); err == nil && old.info.Links > 1 {
			b.mu.Lock()
			b.copies[inodeOf(old.info)] = join(folder, name)
			b.mu.Unlock()
		}
		return cmp.Or(err, to.Sync())
	})
}

// copyToBackup copies a file under a working name, syncs it and renames it, so that no
// crash leaves a short backup. It returns the name that the backup gets.
func copyToBackup(from, to *disk.Dir, old *staleCopy, progress *byteCount) (name string, err error) {
	source, err := from.Open(old.base, false)
	if err != nil {
		return "", err
	}
	defer source.Close()
	// The name follows from the file's, so the next run clears what a crash has left.
	working := manifest.WorkPrefix + "-backup-" + stagedName(old.base)
	_ = to.Remove(working)
	file, err := to.Create(working, 0o600)
	if err != nil {
		return "", err
	}
	if err = copyReadable(file, source, old.info.Size, progress); err == nil {
		_, err = file.Inherit(source, old.info) // attributes that cannot be kept do not fail a backup
	}
	if err == nil {
		_ = to.SetTime(working, old.info.Seconds, old.info.Nanos)
		err = file.Sync()
	}
	if err = cmp.Or(err, file.Close()); err == nil {
		name, err = firstFree(old.base, func(name string) error { return to.Move(working, to, name, false) })
	}
	if err != nil {
		_ = to.Remove(working)
	}
	return name, err
}

// copyReadable copies a file, with holes where it has holes or the disk cannot read it.
func copyReadable(to, from *disk.File, size int64, progress *byteCount) error {
	buf := readBuffers.Get().(*[readSize]byte)
	defer readBuffers.Put(buf)
	const sector = 4096
	for offset := from.HoleEnd(0); offset < size; offset = from.HoleEnd(offset + readSize) {
		end := min(offset+readSize, size)
		err := to.CopyFrom(offset, from, offset, end-offset)
		if errors.Is(err, syscall.EIO) { // go sector by sector, to tell failed reads from failed writes
			err = nil
			for at := offset; at < end && err == nil; at += sector {
				data := buf[:min(sector, end-at)]
				if _, err = from.ReadAt(data, at); err == nil {
					_, err = to.WriteAt(data, at)
				} else if errors.Is(err, syscall.EIO) {
					err = nil
				}
			}
		}
		if err != nil {
			return err
		}
		progress.add(end - offset)
	}
	return to.SetSize(size)
}

func (b *backup) close() error {
	if b.tree == nil {
		return nil
	}
	return b.tree.close()
}
