// Package folder is the [replica.Replica] for the files under a folder. Package store does
// the work on the disk: it stages each file in a working folder, and commits it by a
// rename. This package adds what lasts for a whole run: the lock, the user's consent, and
// the step from one round's [store.Folder] to the next round's inventory.
package folder

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"

	"example.com/quasicast/codec"
	"example.com/quasicast/internal/disk"
	"example.com/quasicast/internal/manifest"
	"example.com/quasicast/internal/opaque"
	"example.com/quasicast/internal/replica"
	"example.com/quasicast/store"
)

// Concurrency is the number of slots for a folder's limiter. A local disk gains little from more.
const Concurrency = 4

// Config describes a folder and its user's choices.
type Config struct {
	replica.Config
	Dir string
	// Links and Backup are those of [store.OpenOptions].
	Links  bool
	Backup string
	// Create makes Dir if it is missing. Close takes it back if it is empty and no round has ended.
	Create bool
	// DryRun says that nothing will be written, so no lock is needed.
	DryRun bool
}

// A Replica is a folder in one run.
type Replica struct {
	cfg Config

	prepared bool
	unmake   func()            // removes the folders that Create has made; nil if they are to stay
	lock     *store.FolderLock // nil in a dry run

	inventory *store.Inventory // of the last listing
	files     *store.Folder    // of the last Open, until the next listing
	// call is the latest long call, to which the folder's signs of life are credited.
	call atomic.Pointer[replica.Call]
	// causes has the errors that Finish gave for names in trouble.
	causes []error
}

// New returns the replica for a folder, which it does not touch yet.
func New(cfg Config) *Replica { return &Replica{cfg: cfg} }

// User implements [replica.Replica].
func (r *Replica) User() string { return r.cfg.User }

// Lock creates and locks the folder, which the first listing otherwise does. The lock must
// come before the listing, so that no other run can change what this one relies on.
func (r *Replica) Lock() (err error) {
	if r.prepared {
		return nil
	}
	if err := disk.CheckBackup(r.cfg.Backup, r.cfg.User, r.cfg.Dir); err != nil {
		return err
	}
	if r.cfg.Create {
		if r.unmake, err = disk.MakePath(r.cfg.Dir); err != nil {
			return err
		}
	}
	switch {
	case r.cfg.DryRun:
	case r.cfg.SendsOnly() || r.cfg.IsSource():
		r.lock, err = store.LockShared(r.cfg.Dir)
	default:
		r.lock, err = store.Lock(r.cfg.Dir)
	}
	r.prepared = err == nil
	return err
}

// track starts a call that may take hours, and so is timed from its last sign of life.
func (r *Replica) track(ctx context.Context, what string) (replica.Call, error) {
	call, err := r.cfg.Limiter.Track(ctx, what)
	r.call.Store(&call)
	return call, err
}

// List implements [replica.Replica].
func (r *Replica) List(ctx context.Context, progress func(done, total int64)) (*manifest.Inventory, error) {
	call, err := r.track(ctx, "listing")
	if err != nil {
		return nil, err
	}
	defer call.End()
	if r.files != nil {
		r.inventory, err = r.files.Rescan(ctx)
		err = errors.Join(err, r.closeFiles())
	} else if err = r.Lock(); err == nil {
		r.inventory, err = store.ScanWith(ctx, r.cfg.Dir, r.cfg.User, store.ScanOptions{
			Exclude: r.cfg.Exclude, Links: r.cfg.Links, Reference: r.cfg.Plan.Reference,
			Progress: func(done, total int64) { call.Progress(); progress(done, total) },
		})
	}
	return opaque.Unwrap(r.inventory), err
}

// Open implements [replica.Replica].
func (r *Replica) Open(ctx context.Context, plan *manifest.Plan) (replica.Update, error) {
	if plan.Objects {
		return nil, errors.New("the plan is for named objects, not for folders")
	}
	call, err := r.track(ctx, "opening")
	if err != nil {
		return nil, err
	}
	defer call.End()
	r.files, err = store.OpenWith(ctx, r.cfg.Dir, r.cfg.User, opaque.Wrap[store.Plan](plan), store.OpenOptions{
		Replace: r.cfg.Follows(), Mirror: r.cfg.Follows() && r.cfg.Plan.Mirror, Reference: r.cfg.Plan.Reference, SendOnly: r.cfg.SendsOnly(),
		Links: r.cfg.Links, Backup: r.cfg.Backup, Lock: r.lock, Resume: true, Inventory: r.inventory,
		Progress: func(int64) { r.call.Load().Progress() },
	})
	if err != nil {
		return nil, err
	}
	return &update{r.files, r}, nil
}

// Causes implements [replica.Replica]. The folder keeps one error for each kind of cause, and
// not for each path, so it returns them all.
func (r *Replica) Causes([]string) []error {
	return slices.Concat(r.causes, opaque.Unwrap(r.inventory).Causes)
}

// Close implements [replica.Replica].
func (r *Replica) Close() error {
	err := r.closeFiles()
	if r.lock != nil {
		err = errors.Join(err, r.lock.Close())
	}
	if r.unmake != nil {
		r.unmake()
	}
	return err
}

func (r *Replica) closeFiles() error {
	files := r.files
	if r.files = nil; files == nil {
		return nil
	}
	err := files.Close()
	r.cfg.Warnings.Add(files.Warnings())
	return err
}

// An update is the folder, open for one plan.
type update struct {
	*store.Folder
	replica *Replica
}

func (u *update) Concurrency() int { return u.replica.cfg.Limiter.Limit() }

func (u *update) ReadContext(ctx context.Context, segment int, buf []byte) ([]byte, error) {
	call, err := u.replica.cfg.Limiter.Begin(ctx, "reading")
	if err != nil {
		return nil, err
	}
	defer call.End()
	return u.Read(segment, buf)
}

func (u *update) WriteContext(ctx context.Context, segment int, data []byte) error {
	call, err := u.replica.cfg.Limiter.Begin(ctx, "writing")
	if err != nil {
		return err
	}
	defer call.End()
	return u.Write(segment, data)
}

func (u *update) Refused() bool { return u.Problems() != nil }

// Commit needs no faults: the folder has noted each one by the name of its file.
func (u *update) Commit(ctx context.Context, _ []*codec.SegmentError) (replica.State, error) {
	u.replica.unmake = nil
	return u.finish(ctx, "syncing")
}

// Recheck costs a stat for each name. Commit has ended with that same look.
func (u *update) Recheck(ctx context.Context, waited bool) (replica.State, error) {
	if !waited {
		return replica.Complete, nil
	}
	return u.finish(ctx, "checking")
}

// finish tells the errors that cost only some names from those that end the run.
func (u *update) finish(ctx context.Context, what string) (replica.State, error) {
	r := u.replica
	call, err := r.track(ctx, what)
	if err != nil {
		return 0, err
	}
	defer call.End()
	err = u.Finish(ctx)
	if r.cfg.Warnings.Add(u.Warnings()); !errors.Is(err, store.ErrPartial) {
		return replica.Complete, err
	}
	if u.Problems() != nil {
		r.causes = append(r.causes, err)
	}
	if _, alone := err.(*store.ChangedError); alone { //nolint:errorlint // Finish wraps it only to add other errors
		return replica.Changed, nil
	}
	return replica.Incomplete, nil
}
