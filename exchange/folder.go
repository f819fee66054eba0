package exchange

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"example.com/quasicast/codec"
	"example.com/quasicast/internal/disk"
	"example.com/quasicast/internal/manifest"
	"example.com/quasicast/internal/opaque"
	"example.com/quasicast/internal/wire"
	"example.com/quasicast/store"
)

// folderHoldings are those of [JoinFolder].
type folderHoldings struct {
	rounds
	dir    string
	unmake func()            // removes the folders that Create has made, if they are empty; may be nil
	lock   *store.FolderLock // nil before the listing, and in a dry run

	own      *store.Inventory // of this round
	files    *store.Folder    // of the last round that was opened, until the next is listed
	progress atomic.Pointer[progressFunc]

	skipped    []string
	lookAlikes [][]string
	// partial has the errors of the folder behind its problems, which callers may look for.
	partial []error
}

func newFolder(cfg Config, dir string) *folderHoldings {
	f := &folderHoldings{rounds: rounds{cfg: cfg}, dir: dir}
	if cfg.Reference != nil {
		f.reference = opaque.Unwrap(cfg.Reference)
	}
	return f
}

// contentSum is the same for two references if they say the same of what is
// right, whoever made them, when, and with which version.
func contentSum(reference *manifest.Inventory) []byte {
	sum := sha256.New()
	var w wire.Writer
	for i := range reference.Entries {
		if e := &reference.Entries[i]; e.Kind != manifest.Barred && e.Kind != manifest.Skipped {
			key := e.Fingerprint()
			w.Data = w.Data[:0]
			w.Text(e.Path)
			w.Fixed(key.Hi)
			w.Fixed(key.Lo)
			sum.Write(w.Data)
		}
	}
	return sum.Sum(nil)
}

func (f *folderHoldings) String() string {
	if f.cfg.Reference == nil {
		return "folders"
	}
	return fmt.Sprintf("folders, reference %x", contentSum(f.reference)[:8])
}

func (f *folderHoldings) list(ctx context.Context, progress progressFunc) (_ *manifest.Inventory, err error) {
	if f.files == nil {
		f.own, err = f.scan(ctx, progress)
	} else {
		f.progress.Store(&progress)
		f.own, err = f.files.Rescan(ctx)
		err = errors.Join(err, f.closeFiles())
	}
	if err != nil {
		return nil, err
	}
	return opaque.Unwrap(f.own), nil
}

func (f *folderHoldings) scan(ctx context.Context, progress progressFunc) (_ *store.Inventory, err error) {
	if err := disk.CheckBackup(f.cfg.Backup, f.cfg.Name, f.dir); err != nil {
		return nil, err
	}
	if f.cfg.Create {
		if f.unmake, err = disk.MakePath(f.dir); err != nil {
			return nil, err
		}
	}
	switch {
	case f.cfg.DryRun:
	case f.cfg.sendsOnly() || f.cfg.Source == f.cfg.Name:
		f.lock, err = store.LockShared(f.dir)
	default:
		f.lock, err = store.Lock(f.dir)
	}
	if err != nil {
		return nil, err
	}
	inv, err := store.ScanWith(ctx, f.dir, f.cfg.Name, store.ScanOptions{
		Exclude: f.cfg.Exclude, Links: f.cfg.Links, Reference: f.cfg.Reference, Progress: progress,
	})
	if err == nil {
		f.skipped = inv.Skipped()
	}
	return inv, err
}

// stir passes the folder's signs of life on to the call that was made last.
func (f *folderHoldings) stir(int64) { (*f.progress.Load())(0, 0) }

func (f *folderHoldings) open(ctx context.Context, document []byte, progress progressFunc) (*roundJob, error) {
	body, err := f.read(document)
	if err != nil {
		return nil, err
	}
	if body == nil {
		return nil, &conflictError{error: &store.ConflictsError{Conflicts: f.conflicts}, each: folderConflicts(f.conflicts)}
	}
	plan, err := store.ParsePlan(body)
	if err != nil {
		return nil, err
	}
	if !f.ran {
		f.lookAlikes = plan.LookAlikes()
	}
	files, bytes := plan.Size()
	f.opened(summary{plan.Placement(), plan.Code(), files, bytes, plan.UncodedBytes(), plan.Replacements(), plan.Removals()},
		plan.Conflicts(), plan.Problems(), plan.Warnings())

	// What the plan may do here follows from this peer's settings, not from the leader's word.
	f.progress.Store(&progress)
	follows := f.cfg.followsSource() || f.cfg.Reference != nil
	f.files, err = store.OpenWith(ctx, f.dir, f.cfg.Name, plan, store.OpenOptions{
		Replace: follows, Mirror: follows && f.cfg.Mirror, Reference: f.cfg.Reference, Backup: f.cfg.Backup, Lock: f.lock,
		Links: f.cfg.Links, SendOnly: f.cfg.sendsOnly(), Resume: true, Inventory: f.own, Progress: f.stir,
	})
	if e, ok := errors.AsType[*store.ConflictsError](err); ok {
		refusal := &conflictError{error: err}
		for _, c := range e.Conflicts {
			refusal.local = append(refusal.local, manifest.Conflict{Path: c.Path, Detail: manifest.Clip(c.Detail)})
		}
		return nil, refusal
	} else if err != nil {
		return nil, err
	}
	return &roundJob{
		plan: plan.Code(), store: f.files, spill: f.files.Spill(), replan: f.files.Problems() != nil,
		begin: f.begin, finish: f.finish, confirm: f.confirm,
	}, nil
}

func (f *folderHoldings) begin(context.Context, progressFunc) error {
	f.ran = true
	return nil
}

// finish leaves mere changes for confirm to report, as they need no further transfer.
func (f *folderHoldings) finish(ctx context.Context, _ []*codec.SegmentError, progress progressFunc) (again bool, err error) {
	partial, err := f.finishFiles(ctx, progress)
	_, onlyChanged := partial.(*store.ChangedError) //nolint:errorlint // wrapped, it comes with other errors
	return partial != nil && !onlyChanged, err
}

func (f *folderHoldings) confirm(ctx context.Context, progress progressFunc) (changed bool, err error) {
	partial, err := f.finishFiles(ctx, progress)
	return partial != nil, err
}

// finishFiles parts the errors that cost only some names from those that end the run.
func (f *folderHoldings) finishFiles(ctx context.Context, progress progressFunc) (partial, fatal error) {
	f.progress.Store(&progress)
	err := f.files.Finish(ctx)
	if f.warn(f.files.Warnings()); !errors.Is(err, store.ErrPartial) {
		return nil, err
	}
	if f.files.Problems() != nil {
		f.partial = append(f.partial, err)
	}
	return err, nil
}

func (f *folderHoldings) left() (errs []error) {
	causes := slices.Concat(f.partial, opaque.Unwrap(f.own).Causes)
	for _, p := range f.problems {
		e := problemError{Problem: p, noun: "name"}
		if p.User == f.cfg.Name {
			e.causes, causes = causes, nil // once is enough for the verdict
		}
		errs = append(errs, e)
	}
	return append(errs, folderConflicts(f.conflicts)...)
}

func folderConflicts(conflicts []store.Conflict) (errs []error) {
	for _, c := range conflicts {
		errs = append(errs, &store.ConflictError{Path: c.Path, Detail: c.Detail})
	}
	return errs
}

func (f *folderHoldings) describe(r *Result) {
	if f.files != nil {
		f.warn(f.files.Warnings())
	}
	f.rounds.describe(r)
	r.Skipped, r.LookAlikes = f.skipped, f.lookAlikes
}

// close also takes back a folder that was made in vain.
func (f *folderHoldings) close() error {
	err := f.closeFiles()
	if f.lock != nil {
		err = errors.Join(err, f.lock.Close())
	}
	if f.unmake != nil && !f.ran {
		f.unmake()
	}
	return err
}

func (f *folderHoldings) closeFiles() error {
	files := f.files
	if f.files = nil; files == nil {
		return nil
	}
	err := files.Close()
	f.warn(files.Warnings())
	return err
}
