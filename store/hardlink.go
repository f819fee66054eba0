package store

import (
	"errors"
	"fmt"
	"slices"

	"example.com/quasicast/internal/disk"
	"example.com/quasicast/internal/manifest"
)

// Names whose stale copies are hard links of one file, and that have one right content,
// are healed as one file. The first of them, the primary, is built as any other name. The
// others wait in the status linking, and become hard links of the primary's staged file
// just before that is renamed.

type inode struct{ device, number uint64 }

func inodeOf(info disk.Info) inode { return inode{info.Device, info.Inode} }

// groupHardLinks finds the wanted names that can be healed as one file. It gives each
// primary its hardLinks, and these the status linking.
func (s *preflight) groupHardLinks() {
	primaries := make(map[inode][]int) // for each stale file, one name for each right content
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

// stageHardLinks links a primary's staged file into the stages of its hardLinks, which
// makes them whole. All links are made before any name is committed. So after a crash
// between two commits, the next run adopts the remaining links, and the names are one
// file again. The caller holds the primary's lock.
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

// settleHardLinks fails the names that wait for a primary which has failed. It also warns,
// once, of each hard link that has failed although its primary was healed, since no later
// run can tell that the two were one file. The background work has drained.
func (f *Folder) settleHardLinks() {
	for n := range f.names {
		x := &f.names[n]
		x.hardLinks = slices.DeleteFunc(x.hardLinks, func(t int) bool {
			switch y := &f.names[t]; {
			case x.status == failed && (y.status == linking || y.status == whole):
				y.fail(unwritable(errPrimaryFailed))
			case x.status == present && y.status == failed:
				f.warn(t, fmt.Sprintf("it is no longer one file with %.200q, which is healed", f.plan.Names[n].Path))
				return true
			}
			return false
		})
	}
}
