package store

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"unicode/utf8"

	"example.com/quasicast/internal/disk"
	"example.com/quasicast/internal/manifest"
)

// Which names a file system can hold depends on its kind, its mount options, and at times
// on the folder. Only trying tells for sure. So the preflight probes each name that some
// file system would refuse or confuse with another: it creates an empty file of that name
// in a temporary stage, near where the real one is to go. All other names are assumed to
// work.

// checkNames makes a conflict of each wanted name that the file system cannot hold.
func (s *preflight) checkNames() {
	probes := make(map[int32][][]int) // sets of names, by the nearest folder that exists
	for _, set := range s.plan.LookAlikes(func(n int) bool { return s.names[n].status == wanted }) {
		if set = slices.DeleteFunc(set, func(n int) bool { return s.names[n].status == ignored }); len(set) > 1 {
			probes[s.nearestFolder(set[0])] = append(probes[s.nearestFolder(set[0])], set)
		}
	}
	for n := range s.names {
		if s.names[n].status != wanted {
			continue
		}
		folder := s.nearestFolder(n)
		_, base := manifest.Split(s.plan.Names[n].Path)
		switch {
		case runtime.GOOS == "windows" && (windowsRefuses(base) || !filepath.IsLocal(base)):
			// Trying would not do: a colon, say, makes a stream within another file.
			s.conflict(n, fmt.Sprintf("%q cannot hold this name: Windows refuses it", s.dir))
		case len(base) > 255, !s.volumeOf[folder].Native && (mayBeRefused(base) || s.plan.Names[n].Kind == manifest.Link):
			probes[folder] = append(probes[folder], []int{n})
		}
	}
	for folder, sets := range probes {
		s.probe(s.pathOf(folder), sets)
	}
}

// windowsRefuses reports whether a name has a character or an ending that Windows
// forbids.
func windowsRefuses(base string) bool {
	return strings.ContainsFunc(base, func(r rune) bool { return r < ' ' || strings.ContainsRune(`"*:<>?\|`, r) }) ||
		strings.HasSuffix(base, ".") || strings.HasSuffix(base, " ")
}

// mayBeRefused reports whether some file system is known to refuse or alter such a name.
func mayBeRefused(base string) bool {
	const shortestLimit = 143 // that of eCryptfs
	stem, _, _ := strings.Cut(strings.ToUpper(base), ".")
	return windowsRefuses(base) || len(base) > shortestLimit ||
		strings.ContainsFunc(base, func(r rune) bool { return r >= utf8.RuneSelf }) ||
		slices.Contains([]string{"CON", "PRN", "AUX", "NUL", "COM", "LPT"}, strings.TrimRight(stem, "0123456789"))
}

// probe tries sets of names in a temporary stage in a folder, and then restores the
// folder's time. If the stage cannot be made, the real files will fail for the same
// reason, and are reported then.
func (s *preflight) probe(folder string, sets [][]int) {
	before, err := s.tree.stat(folder, ".")
	if err != nil {
		return
	}
	stage, err := makeStage(s.tree, folder)
	if err != nil {
		return
	}
	_ = s.tree.in(stage, func(d *disk.Dir) error {
		for _, set := range sets {
			s.probeSet(d, set)
		}
		return nil
	})
	if releaseStage(s.tree, stage) == nil {
		_ = s.tree.in(folder, func(d *disk.Dir) error { return d.SetTime(".", before.Seconds, before.Nanos) })
	}
}

// probeSet creates names that must be able to exist side by side, makes a conflict of
// each that cannot, and removes them again.
func (s *preflight) probeSet(d *disk.Dir, set []int) {
	var made []int
	baseOf := func(n int) string {
		_, base := manifest.Split(s.plan.Names[n].Path)
		return base
	}
	refuse := func(n int, why string) {
		if s.names[n].status == wanted {
			s.conflict(n, fmt.Sprintf("%q cannot hold %s", s.dir, why))
		}
	}
	for _, n := range set {
		err := makeEmpty(d, baseOf(n), s.plan.Names[n].Kind)
		switch {
		case err == nil:
			made = append(made, n)
		case errors.Is(err, fs.ErrExist) && len(made) > 0:
			for _, pair := range [][2]int{{n, made[0]}, {made[0], n}} {
				refuse(pair[0], fmt.Sprintf("it beside %+q: its file system takes them for one name", baseOf(pair[1])))
			}
		case errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT):
		case s.plan.Names[n].Kind == manifest.Link:
			refuse(n, fmt.Sprintf("this link: %v", err))
		default:
			refuse(n, "this name: its file system refuses it")
		}
	}
	// FAT silently drops a dot at the end of a name. A mere change of Unicode form is
	// accepted, since HFS+ makes that to every name.
	listing, _ := d.List()
	for _, n := range made {
		if windowsRefuses(baseOf(n)) && !slices.Contains(listing, baseOf(n)) {
			refuse(n, "this name: its file system changes it")
		}
	}
	for _, base := range listing {
		_ = d.Remove(base) // else a later run clears it
	}
}

func makeEmpty(d *disk.Dir, base string, kind manifest.Kind) error {
	if kind == manifest.Link {
		return d.Symlink(base, "nowhere")
	}
	file, err := d.Create(base, 0o600)
	if err == nil {
		file.Close()
	}
	return err
}
