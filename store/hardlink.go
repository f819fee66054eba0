package store

import (
	"errors"
	"fmt"
	"slices"

	"example.com/quasicast/internal/disk"
	"example.com/quasicast/internal/manifest"
)

// Stale copies that are hard links of one file, and have one right content, are healed
// as one. The first of them is built as any other. The others are its twins: they wait,
// and become links of its staged file just before that gets its name.

type inode struct{ device, number uint64 }

func inodeOf(info disk.Info) inode { return inode{info.Device, info.Inode} }

// findTwins groups the wanted names by their stale file.
func (s *survey) findTwins() {
	firsts := make(map[inode][]int) // one for each right content
	for n := range s.names {
		x := &s.names[n]
		if x.status != wanted || x.stale == nil || x.stale.info.Links < 2 || x.stale.found.Kind != manifest.File || s.plan.Names[n].Kind != manifest.File {
			continue
		}
		file, right := inodeOf(x.stale.info), s.plan.Entry(n)
		right.SHA256 = s.sum(n)
		for _, first := range firsts[file] {
			if other := s.plan.Entry(first); other.SameContent(&right) && (right.SHA256 == nil || s.sum(first) != nil && *s.sum(first) == *right.SHA256) {
				x.status, s.names[first].twins = twin, append(s.names[first].twins, n)
				break
			}
		}
		if x.status == wanted {
			firsts[file] = append(firsts[file], n)
		}
	}
	for _, names := range firsts {
		for _, first := range names {
			x := &s.names[first]
			x.stale.names = uint64(1 + len(x.twins))
			for _, n := range x.twins {
				s.names[n].stale.names = x.stale.names
			}
		}
	}
}

// stageTwins makes the twins of a whole file links of it, so that each is whole too. All
// are made before any gets its name: after a crash in between, the next run resumes them,
// and they are one file again. The first name's lock is held.
func (f *Folder) stageTwins(n int) error {
	x := &f.names[n]
	for _, t := range x.twins {
		y, base := &f.names[t], stagedName(f.plan.Names[t].Path)
		err := f.tree.in(x.folder, func(from *disk.Dir) error {
			return y.stage.in(func(to *disk.Dir) error { return from.Link(x.base, to, base) })
		})
		if err != nil {
			return err
		}
		y.mu.Lock()
		if y.folder, y.base, y.losses = y.stage.path, base, x.losses; y.status == twin {
			y.status = whole
		}
		y.mu.Unlock()
	}
	return nil
}

var errTwin = errors.New("it is a hard link of a file that could not be healed")

// warnOfParting names the twins that have failed after their first was healed. No later
// run can tell that they were one file. The folder's work has drained.
func (f *Folder) warnOfParting() {
	for n := range f.names {
		if x := &f.names[n]; x.status == present {
			x.twins = slices.DeleteFunc(x.twins, func(t int) bool {
				if f.names[t].status != failed {
					return false
				}
				f.warn(t, fmt.Sprintf("it is no longer one file with %.200q, which is healed", f.plan.Names[n].Path))
				return true
			})
		}
	}
}

// failTwins gives up the twins of the names that have failed. The folder's work has drained.
func (f *Folder) failTwins() {
	for n := range f.names {
		if x := &f.names[n]; x.status == failed {
			for _, t := range x.twins {
				if y := &f.names[t]; y.status == twin || y.status == whole {
					y.fail(unwritable(errTwin))
				}
			}
		}
	}
}
