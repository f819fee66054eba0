package store

import (
	"fmt"
	"syscall"

	"github.com/dustin/go-humanize"

	"example.com/quasicast/internal/disk"
	"example.com/quasicast/internal/manifest"
)

// The preflight compares the space that the wanted files need with what each volume has
// free. The estimate errs on the low side: a run survives a file system that fills up,
// but a user cannot overrule a refusal.

// A spaceNeed is what some names need of a volume.
type spaceNeed struct {
	// permanent bytes stay in use. temporary bytes are needed while a staged file and its
	// stale copy both exist, and are free again after the commit.
	permanent, temporary int64
	names                int64 // inodes
}

func (d spaceNeed) fits(v *volume) bool { return d.bytes() <= v.Free && d.names <= v.FreeFiles }
func (d spaceNeed) bytes() int64        { return d.permanent + d.temporary }

// spaceFor estimates what a wanted name needs. Holes take no space, nor do local pieces
// that are in a partial file already or whose blocks can be shared.
func (s *preflight) spaceFor(n int) spaceNeed {
	x, v := &s.names[n], s.names[n].stage.volume
	var coming, copied int64
	for i, content := range s.plan.ContentsOf(n) {
		_, length := manifest.PieceAt(x.size, i)
		switch {
		case content == manifest.Zeros && !v.Modeless && !v.OnDevice: // a hole, unless on FAT
		case x.pieces[i] != local:
			coming += int64(length)
		case x.resume == nil && !v.Clones:
			copied += int64(length)
		}
	}
	d := spaceNeed{permanent: (coming + copied + v.Block - 1) / v.Block * v.Block, names: 1}
	if v.Clones { // such file systems pack small files
		d.permanent = coming
	}
	if x.stale != nil {
		d.temporary, d.names = min(d.permanent, x.stale.size), 0
		d.permanent -= d.temporary
	}
	return d
}

// checkSpace fails each file that cannot fit by itself. If the rest do not fit together,
// it fails all on that volume, rather than fill it with some of them. Of the temporary
// space, only the largest need counts.
func (s *preflight) checkSpace() {
	totals := make(map[*volume]spaceNeed)
	for n := range s.names {
		x := &s.names[n]
		if x.status != wanted {
			continue
		}
		d, v := s.spaceFor(n), x.stage.volume
		if !d.fits(v) {
			x.fail(unwritable(&noSpaceError{"it needs", d, v.Volume}))
			continue
		}
		total := totals[v]
		totals[v] = spaceNeed{total.permanent + d.permanent, max(total.temporary, d.temporary), total.names + d.names}
	}
	for n := range s.names {
		x := &s.names[n]
		switch {
		case x.status != wanted:
		case x.parent >= 0 && s.names[x.parent].status == failed:
			x.fail(nil)
		case !totals[x.stage.volume].fits(x.stage.volume):
			x.fail(unwritable(&noSpaceError{"all that is to come needs", totals[x.stage.volume], x.stage.volume.Volume}))
		}
	}
}

// A noSpaceError says how much is needed and how much is free. It matches ENOSPC.
type noSpaceError struct {
	who    string // the start of the sentence, such as "it needs"
	need   spaceNeed
	volume disk.Volume
}

func (e *noSpaceError) Error() string {
	if e.need.names > e.volume.FreeFiles {
		return fmt.Sprintf("too little room: %s %d inodes, and %d are free", e.who, e.need.names, e.volume.FreeFiles)
	}
	return fmt.Sprintf("too little room: %s %s of space, and %s is free",
		e.who, humanize.IBytes(uint64(e.need.bytes())), humanize.IBytes(uint64(e.volume.Free)))
}

func (*noSpaceError) Unwrap() error { return syscall.ENOSPC }
