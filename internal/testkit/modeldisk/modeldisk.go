// Package modeldisk is a disk that forgets what was not synced. It follows the
// changes to a real folder, and can then do to that what a power cut might.
package modeldisk

import (
	"maps"
	"os"
	"path"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"example.com/quasicast/internal/disk"
)

// A Disk models one top folder. All that it has not seen change is on disk. It is
// safe for concurrent use.
type Disk struct {
	top string

	mu sync.Mutex
	// bytes has the paths of the files that have been written since their last sync.
	bytes map[string]bool
	// names has the paths that have been made since their folder's last sync.
	names map[string]newName
	// early has the names that a file got while its bytes were not on disk.
	early []string
}

// A newName has what it takes to undo the making of a name.
type newName struct {
	replaced []byte // the bytes of the file that had the name, or nil
	// from is the file's name before, if that was on disk. A rename is atomic, so the
	// file never loses both.
	from string
}

// New returns the model of a folder.
func New(top string) *Disk {
	return &Disk{top: top, bytes: make(map[string]bool), names: make(map[string]newName)}
}

// Watch is the [disk.Hook].
func (d *Disk) Watch(e disk.Event) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	switch e.Op {
	case disk.Create:
		d.names[e.Path] = newName{}
	case disk.Write:
		d.bytes[e.Path] = true
	case disk.Move:
		made := newName{from: e.Path}
		if earlier, unsynced := d.names[e.Path]; unsynced {
			made.from = earlier.from
		}
		made.replaced, _ = os.ReadFile(filepath.Join(d.top, e.To))
		d.names[e.To] = made
		if d.bytes[e.Path] {
			d.bytes[e.To], d.early = true, append(d.early, e.To)
		}
		fallthrough
	case disk.Remove:
		delete(d.bytes, e.Path)
		delete(d.names, e.Path)
	case disk.Sync:
		delete(d.bytes, e.Path)
		maps.DeleteFunc(d.names, func(name string, _ newName) bool { return path.Dir(name) == e.Path })
	case disk.SyncVolume:
		clear(d.bytes)
		clear(d.names)
	}
	return nil
}

// Cut takes back the names that were not synced, and zeroes the bytes that were
// not. It also requires that no earlier cut could have left a file of the user's
// with wrong bytes.
func (d *Disk) Cut(tb testing.TB) {
	tb.Helper()
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, name := range d.early {
		require.True(tb, strings.Contains(name, ".quasicast"), "%s was named before it was on disk", name)
	}
	for name := range d.bytes {
		if info, err := os.Stat(filepath.Join(d.top, name)); err == nil {
			require.NoError(tb, os.WriteFile(filepath.Join(d.top, name), make([]byte, info.Size()), 0o600))
		}
	}
	for name, made := range d.names {
		if made.from != "" {
			// This fails where the old name's folder has been removed since.
			_ = os.Rename(filepath.Join(d.top, name), filepath.Join(d.top, made.from))
		}
	}
	for name, made := range d.names {
		if made.replaced == nil {
			require.NoError(tb, os.RemoveAll(filepath.Join(d.top, name)))
		} else {
			require.NoError(tb, os.WriteFile(filepath.Join(d.top, name), made.replaced, 0o600))
		}
	}
	clear(d.bytes)
	clear(d.names)
}
