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

// groupHardLinks groups the wanted names by their stale file.
func (s *preflight) groupHardLinks() {
	primaries := make(map[inode][]int) // one for each right content
	for n := range s.names {
		x := &s.names[n]
		if x.status != wanted || x.stale == nil || x.stale.info.Links < 2 || x.stale.found.Kind != manifest.File || s.plan.Names[n].Kind != manifest.File {
			continue
		}
		file, right := inodeOf(x.stale.info), s.plan.Entry(n)
		right.SHA256 = s.expectedSHA256(n)
		for _, first := range primaries[file] {
			if other := s.plan.Entry(first); other.SameContent(&right) && (right.SHA256 == nil || s.expectedSHA256(first) != nil && *s.expectedSHA256(first) == *right.SHA256) {
				x.status, s.names[first].hardLinks = linking, append(s.names[first].hardLinks, n)
				break
			}
		}
		if x.status == wanted {
			primaries[file] = append(primaries[file], n)
		}
	}
	for _, names := range primaries {
		for _, first := range names {
			x := &s.names[first]
			x.stale.healedLinks = uint64(1 + len(x.hardLinks))
			for _, n := range x.hardLinks {
				s.names[n].stale.healedLinks = x.stale.healedLinks
			}
		}
	}
}

// stageHardLinks makes the twins of a whole file links of it, so that each is whole too. All
// are made before any gets its name: after a crash in between, the next run resumes them,
// and they are one file again. The first name's lock is held.
func (f *Folder) stageHardLinks(n int) error {
	x := &f.names[n]
	for _, t := range x.hardLinks {
		y, base := &f.names[t], stagedName(f.plan.Names[t].Path)
		err := f.tree.in(x.folder, func(from *disk.Dir) error {
			return y.stage.in(func(to *disk.Dir) error { return from.Link(x.base, to, base) })
		})
		if err != nil {
			return err
		}
		y.mu.Lock()
		if y.folder, y.base, y.lostAttributes = y.stage.path, base, x.lostAttributes; y.status == linking {
			y.status = whole
		}
		y.mu.Unlock()
	}
	return nil
}

var errPrimaryFailed = errors.New("it is a hard link of a file that could not be healed")

// warnOfSplitLinks names the twins that have failed after their first was healed. No later
// run can tell that they were one file. The folder's work has drained.
func (f *Folder) warnOfSplitLinks() {
	for n := range f.names {
		if x := &f.names[n]; x.status == present {
			x.hardLinks = slices.DeleteFunc(x.hardLinks, func(t int) bool {
				if f.names[t].status != failed {
					return false
				}
				f.warn(t, fmt.Sprintf("it is no longer one file with %.200q, which is healed", f.plan.Names[n].Path))
				return true
			})
		}
	}
}

// failHardLinks gives up the twins of the names that have failed. The folder's work has drained.
func (f *Folder) failHardLinks() {
	for n := range f.names {
		if x := &f.names[n]; x.status == failed {
			for _, t := range x.hardLinks {
				if y := &f.names[t]; y.status == linking || y.status == whole {
					y.fail(unwritable(errPrimaryFailed))
				}
			}
		}
	}
}
