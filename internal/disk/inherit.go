package disk

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
)

// A file is healed by renaming a new file over it, which would lose its owner, mode and
// attributes. Inherit copies them to the new file first. What cannot be copied is
// reported, and is no error.

// modeBits are the bits of a mode that chmod sets.
const modeBits = fs.ModePerm | fs.ModeSetuid | fs.ModeSetgid | fs.ModeSticky

var errIgnored = errors.New("the system does not keep it")

// Inherit gives a file, whose bytes are final, the owner, group, extended attributes and
// mode of the old file that it will replace. was is the old file's stat. It returns what
// could not be carried over, each with its reason, such as "its owner 7 (operation not
// permitted)".
//
// The order matters. A change of owner clears capabilities and the set-ID bits, and
// setting an ACL changes the mode.
func (f *File) Inherit(old *File, was Info) (lost []string, err error) {
	lose := func(what string, why error) { lost = append(lost, fmt.Sprintf("%s (%v)", what, why)) }
	groupErr, ownerErr := f.chown(-1, was.Group), f.chown(was.Owner, -1)
	now, err := f.Stat()
	if err != nil {
		return nil, err
	}
	// A set-ID bit is dropped with its owner or group. It would otherwise grant the
	// rights of our account.
	mode := was.Mode & modeBits
	if now.Owner != was.Owner {
		lose(fmt.Sprint("its owner ", was.Owner), cmp.Or(ownerErr, errIgnored))
		if mode&fs.ModeSetuid != 0 {
			mode &^= fs.ModeSetuid
			lose("its setuid bit", errors.New("it has another owner now"))
		}
	}
	if now.Group != was.Group {
		lose(fmt.Sprint("its group ", was.Group), cmp.Or(groupErr, errIgnored))
		if mode&fs.ModeSetgid != 0 {
			mode &^= fs.ModeSetgid
			lose("its setgid bit", errors.New("it has another group now"))
		}
	}
	inheritAttributes(f.descriptor(), old.descriptor(), lose)
	modeErr := f.SetMode(mode)
	if modeErr != nil && !Refused(modeErr) {
		return nil, modeErr
	}
	if now, err = f.Stat(); err == nil && now.Mode&modeBits != mode {
		what := fmt.Sprintf("its mode %v", mode)
		if now.Mode&modeBits|fs.ModeSetgid == mode { // Linux drops it for a group that we are not in
			what = "its setgid bit"
		}
		lose(what, cmp.Or(modeErr, errIgnored))
	}
	return lost, err
}
