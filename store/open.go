package store

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"example.com/quasicast/internal/disk"
	"example.com/quasicast/internal/prose"
)

// This file has the options for opening a folder, and puts a Folder together.
// preflight.go then compares it with the plan.

// OpenOptions say what a user lets a plan do to its folder.
type OpenOptions struct {
	// Replace consents to the plan's replacements, which are conflicts without it.
	// A copy is replaced in one step by a whole file with the copy's owner, mode and
	// attributes, and never if it has changed since the inventory.
	Replace bool
	// Mirror consents to the removals of [PlanOptions.Mirror], which [Folder.Finish]
	// then makes if all else has arrived. Without it they are among [Folder.Warnings].
	Mirror bool
	// Backup, if not empty, is a folder outside this one. Each file that is replaced or
	// removed is first kept there as USER/PATH, with a suffix such as ".~1~" if that name
	// is taken. The folder is made when it is first needed.
	Backup string
	// Lock is the lock that was taken before the inventory was made. Without it, the
	// folder is locked at its first write.
	Lock *FolderLock
	// Links consents to symbolic links. Without it they are among [Folder.Skipped].
	Links bool
	// SendOnly refuses everything, whatever the plan says.
	SendOnly bool
	// Resume keeps unfinished files when the folder is closed. The next inventory
	// then has their pieces.
	Resume bool
	// Salvage lets a file that has changed since the inventory still give the pieces
	// that have not, as the start of a log does. It is reported all the same.
	Salvage bool
	// Reference is the user's own copy of [PlanOptions.Reference], for a plan that
	// it does not trust. The plan must agree with it, only its files are replaced,
	// and these are checked against its SHA-256 sums if it has any. Only names that
	// it lacks are removed.
	Reference *Inventory
	// Inventory is the user's inventory in the plan, if that has just been made. It saves
	// a stat of each file, and [Folder.Rescan] needs it.
	Inventory *Inventory
	// Progress, if not nil, follows the work that the folder does by itself, as in
	// OpenWith and Finish. It gets the bytes checked and copied so far, after each run
	// of pieces and each name, so a long silence means that the disk is stuck. Calls
	// do not overlap, and must not call the folder.
	Progress func(bytes int64)
}

// Open is [OpenWith] with no options, except that it reports only the first conflict, as
// a [*ConflictError]. New code should call OpenWith.
func Open(ctx context.Context, dir, user string, p *Plan) (*Folder, error) {
	f, err := OpenWith(ctx, dir, user, p, OpenOptions{})
	return f, firstConflict(err)
}

// OpenWith returns dir as the named user's store for a plan. It changes none of the
// user's files. Files that an earlier run completed are checked and kept. The user's own
// files are checked as they are read, or all at once by [Folder.Verify].
//
// It looks for what would fail before any byte moves. Names that are in the way, or that
// the file system cannot hold, are a [*ConflictsError], unless the plan was made with
// [PlanOptions.KeepGoing]. They are then among [Folder.Problems], as are names for which
// there is no free space or no permission. Names that the file system might refuse are
// tried in a working folder, which is gone when OpenWith returns.
func OpenWith(ctx context.Context, dir, user string, p *Plan, opts OpenOptions) (*Folder, error) {
	plan := p.plan()
	index := slices.Index(plan.Users, user)
	if index < 0 {
		return nil, fmt.Errorf("store: the plan has no user %q, only %s", user, prose.Names(plan.Users))
	}
	if opts.Lock != nil && !opts.Lock.covers(dir) {
		return nil, inFolder(dir, errors.New("the lock has been closed, or is another folder's"))
	}
	if err := disk.CheckBackup(opts.Backup, user, dir); err != nil {
		return nil, withPrefix(err)
	}
	t, err := openTree(dir)
	if err != nil {
		return nil, err
	}
	f := &Folder{
		dir: dir, user: index, plan: plan, options: opts, tree: t,
		volumeOf: make(map[int32]*volume),
		names:    make([]name, len(plan.Names)), locations: make([]atomic.Uint64, len(plan.Contents)),
		stages: stages{dir: dir, tree: t, volumes: make(map[uint64]*volume), lock: opts.Lock},
	}
	if opts.Progress != nil {
		f.progress = &byteCount{report: func(done, _ int64) { opts.Progress(done) }}
	}
	f.ctx, f.cancel = context.WithCancel(context.Background())
	f.copying.work, f.copying.limit, f.copying.done = f.build, readers(), &f.work
	f.syncing.work, f.syncing.limit, f.syncing.done = f.build, syncsAtOnce, &f.work
	f.batch.flush = make(chan struct{}, 1)
	f.backup = backup{dir: opts.Backup, user: user}
	f.initWorkFiles()
	if err := (&preflight{Folder: f}).run(ctx); err != nil {
		f.cancel()
		_ = f.stages.close()
		t.close()
		return nil, err
	}
	return f, nil
}
