package disk

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

// This file has the checks on whole paths that are made before a run: where backups go,
// and whether two paths overlap. Unlike the methods of a Dir, they follow symbolic links.

// BackupName returns the name of a user's folder among the backups. A user's name may
// be any text, such as a path, so what no file name can have is written as in a URL.
func BackupName(user string) string {
	var name strings.Builder
	for _, c := range []byte(user) {
		if c < ' ' || strings.IndexByte(`"%*/:<>?\|`, c) >= 0 || strings.Trim(user, ".") == "" {
			fmt.Fprintf(&name, "%%%02X", c)
		} else {
			name.WriteByte(c)
		}
	}
	return name.String()
}

// ErrOverlap marks a place for backups that CheckBackup refuses.
var ErrOverlap = errors.New("backups must lie apart from the folders")

// CheckBackup refuses a place for a user's backups that overlaps with a folder of the
// exchange, since the next run would spread them or remove them. An empty backup means
// that none are wanted.
func CheckBackup(backup, user, folder string) error {
	if backup == "" {
		return nil
	}
	place, dir := Resolve(filepath.Join(Resolve(backup), BackupName(user))), Resolve(folder)
	if Within(place, dir) || Within(dir, place) {
		return fmt.Errorf("%w: those of %q would go to %s, which overlaps with %s", ErrOverlap, user, place, folder)
	}
	return nil
}

// CanBackUp returns why a user's backups cannot be made, if that can be seen ahead.
func CanBackUp(backup, user string) error {
	place := filepath.Join(Resolve(backup), BackupName(user))
	if info, err := os.Lstat(place); err != nil || !info.IsDir() {
		place = filepath.Dir(place) // the user's folder is made there, with a number if need be
	}
	for _, err := os.Lstat(place); errors.Is(err, fs.ErrNotExist) && place != filepath.Dir(place); _, err = os.Lstat(place) {
		place = filepath.Dir(place)
	}
	d, err := Open(place)
	if err != nil {
		return err
	}
	defer d.Close()
	// Writable accepts a read-only folder of our own, since a run can change its mode. A
	// backup does not do that.
	if info, err := d.Stat("."); err == nil && os.Geteuid() > 0 && info.Owner == os.Geteuid() && info.Mode&0o300 != 0o300 {
		return fs.ErrPermission
	}
	return d.Writable()
}

// NameIn returns the path, with slashes, that a file has in a folder, if it lies there.
func NameIn(dir, file string) (name string, ok bool) {
	name, err := filepath.Rel(Resolve(dir), Resolve(file))
	return filepath.ToSlash(name), file != "" && err == nil && filepath.IsLocal(name)
}

// Resolve returns the absolute form of a path, with symbolic links resolved in the part
// of it that exists.
func Resolve(path string) string {
	resolved, err := filepath.EvalSymlinks(path)
	if err == nil && filepath.IsAbs(resolved) {
		return resolved
	}
	if err == nil { // it may start with "..", which counts from the real working folder
		if here, err := filepath.Abs("."); err == nil {
			return filepath.Join(Resolve(here), resolved)
		}
		return resolved
	}
	if path = filepath.Clean(path); path != filepath.Dir(path) {
		return filepath.Join(Resolve(filepath.Dir(path)), filepath.Base(path))
	}
	return path
}

// Within reports whether one resolved path is another, or lies under it.
func Within(path, dir string) bool {
	const separator = string(filepath.Separator)
	return strings.HasPrefix(path+separator, strings.TrimSuffix(dir, separator)+separator)
}
