package job

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"example.com/quasicast/cmd/quasicast/internal/channel"
	"example.com/quasicast/cmd/quasicast/internal/report"
	"example.com/quasicast/internal/disk"
	"example.com/quasicast/store"
)

// SyncOptions are the flags of sync.
type SyncOptions struct {
	Scan           store.ScanOptions
	Plan           store.PlanOptions
	Backup         string
	DryRun, Create bool
}

// Sync gives every folder the union of the files. It is inventory, plan, encode
// and decode in one process. A dry run stops before the first byte moves. If names
// are left out, it returns both a report and an error.
func (j *Job) Sync(ctx context.Context, dirs []string, opts SyncOptions) (r *report.Folders, err error) {
	s := &syncing{Job: j, SyncOptions: opts, start: time.Now()}
	for _, dir := range dirs {
		undo, err := NeedFolder(dir, opts.Create)
		if err != nil {
			return nil, err
		}
		defer func() {
			if r == nil || opts.DryRun {
				undo()
			}
		}()
	}
	defer s.unlock()
	if err := s.scan(ctx, dirs); err != nil {
		return nil, err
	}
	// Each further round has barred a name, or has lost the pieces of a working
	// file, which is rare. Rounds of the second kind alone are bounded here.
	const idleRounds = 3
	for idle, again := 0, true; again; {
		known := len(s.problems)
		if again, err = s.round(ctx); err != nil {
			return nil, err
		}
		if len(s.problems) == known {
			idle++
		}
		if again && idle == idleRounds {
			return nil, s.incomplete
		}
	}
	r = s.report
	r.Warnings = s.warnings
	if r.SetProblems(s.problems); !opts.DryRun {
		r.Bytes, r.Run = s.sent.Bytes, ran(r.Plan, s.sent, s.start, s.planning)
		r.Repair = max(r.Repair, 0) // a round that met trouble may send less than its plan
	}
	return r, r.Err()
}

// A syncing is one run of sync. It goes in rounds: if a name has made trouble,
// each folder says what it has now, and a new plan gets around that name.
type syncing struct {
	*Job
	SyncOptions
	dirOf       map[string]string
	locks       map[string]*store.FolderLock // by user; none in a dry run
	inventories []*store.Inventory

	start      time.Time
	planning   time.Duration
	report     *report.Folders // of the first plan that was sent, or else the last
	sent       channel.Stats
	problems   []store.Problem // all so far
	warnings   []store.Warning // likewise
	incomplete error           // of the last round
	replans    int             // plans that were dropped before they ran
	// reporting says that all has arrived, but names have changed. The next plan lists
	// them, and is not run: on folders in use, every look would find more.
	reporting bool
}

func (s *syncing) scan(ctx context.Context, dirs []string) (err error) {
	var users []string
	if s.dirOf, users, err = nameFolders(dirs); err != nil {
		return err
	}
	s.Plan.Source, s.Plan.SendOnly = userOf(s.Plan.Source, s.dirOf), slices.Clone(s.Plan.SendOnly)
	for i, name := range s.Plan.SendOnly {
		s.Plan.SendOnly[i] = userOf(name, s.dirOf)
	}
	for _, name := range append([]string{s.Plan.Source}, s.Plan.SendOnly...) {
		if name != "" && s.dirOf[name] == "" { // said now, and not after reading everything
			return fmt.Errorf("%w: %q; the users are %s", ErrNoSuchUser, name, strings.Join(users, ", "))
		}
	}
	for _, user := range users {
		for _, dir := range dirs {
			if err := disk.CheckBackup(s.Backup, user, dir); err != nil {
				return err
			}
		}
	}
	if err := s.lock(users); err != nil {
		return err
	}
	s.Scan.Reference = s.Plan.Reference
	s.inventories, err = s.scanAll(ctx, users, s.dirOf, s.Scan)
	return err
}

// lock locks the folders in the order of their paths. Of two runs that start together
// on the same folders, one then gets all locks.
func (s *syncing) lock(users []string) error {
	if s.DryRun {
		return nil
	}
	s.locks = make(map[string]*store.FolderLock)
	byPath := func(a, b string) int { return strings.Compare(disk.Resolve(s.dirOf[a]), disk.Resolve(s.dirOf[b])) }
	for _, user := range slices.SortedFunc(slices.Values(users), byPath) {
		take := store.Lock
		if user == s.Plan.Source || slices.Contains(s.Plan.SendOnly, user) {
			take = store.LockShared
		}
		lock, err := take(s.dirOf[user])
		if err != nil {
			return err
		}
		s.locks[user] = lock
	}
	return nil
}

func (s *syncing) unlock() {
	for _, lock := range s.locks {
		lock.Close()
	}
}

// warn keeps and logs the warnings that are new.
func (s *syncing) warn(warnings []store.Warning) {
	known := len(s.warnings)
	for _, w := range warnings {
		if !slices.Contains(s.warnings, w) {
			s.warnings = append(s.warnings, w)
		}
	}
	s.Warn(s.warnings[known:], s.DryRun)
}

// ErrNoSuchUser marks a flag that names none of the folders.
var ErrNoSuchUser = errors.New("no folder has this user")

// round plans and exchanges once, and reports whether another round is due.
func (s *syncing) round(ctx context.Context) (again bool, err error) {
	began := time.Now()
	plan, r, err := s.PlanInventories(ctx, s.inventories, s.Plan)
	if err != nil {
		return false, err
	}
	s.planning += time.Since(began)
	if s.report == nil { // later plans take the source for a reference
		s.warn(plan.Warnings())
	}
	if r.Links = s.Scan.Links; s.sent.Senders == nil {
		s.report = r
	}
	if s.problems = plan.Problems(); s.reporting && s.problems != nil {
		return false, nil
	}
	s.reporting = false
	folders, err := s.open(ctx, plan)
	defer func() {
		for _, folder := range folders {
			err = errors.Join(err, folder.Close())
			s.warn(folder.Warnings())
		}
	}()
	if err != nil {
		return false, err
	}
	// What is known to be unwelcome is planned away before it is sent.
	const maxReplans = 8 // where names keep vanishing, the plan must run some time
	if again = s.replans < maxReplans && slices.ContainsFunc(folders, func(f *store.Folder) bool { return f.Problems() != nil }); again {
		s.replans++
	} else if !s.DryRun {
		if again, err = s.exchange(ctx, plan, folders); err != nil {
			return false, err
		}
	}
	if !again {
		return false, nil
	}
	s.prepareLaterRounds()
	for i, folder := range folders {
		s.problems = append(s.problems, folder.Problems()...)
		if s.inventories[i], err = folder.Rescan(ctx); err != nil {
			return false, err
		}
	}
	return true, nil
}

// prepareLaterRounds keeps what the first round has settled. The source's content
// stays right though its own copy is barred, and no conflict can stop what has begun.
func (s *syncing) prepareLaterRounds() {
	for _, inv := range s.inventories {
		if inv.User() == s.Plan.Source {
			s.Plan.Source, s.Plan.Reference = "", inv
		}
	}
	s.Plan.KeepGoing = s.Plan.KeepGoing || s.sent.Senders != nil
}

// open opens the folders in the order of the plan's users, and puts the inventories
// in that order. It reports the conflicts of all folders together.
func (s *syncing) open(ctx context.Context, plan *store.Plan) (folders []*store.Folder, err error) {
	users := plan.Code().Users()
	slices.SortFunc(s.inventories, func(a, b *store.Inventory) int { return slices.Index(users, a.User()) - slices.Index(users, b.User()) })
	var conflicts []store.Conflict
	for _, inv := range s.inventories {
		folder, err := store.OpenWith(ctx, s.dirOf[inv.User()], inv.User(), plan,
			store.OpenOptions{
				Replace: true, Mirror: s.Plan.Mirror, Links: s.Scan.Links, Backup: s.Backup, Resume: true, Inventory: inv, Lock: s.locks[inv.User()],
			})
		if found, ok := errors.AsType[*store.ConflictsError](err); ok {
			conflicts = append(conflicts, found.Conflicts...)
		} else if err != nil {
			return folders, err
		} else {
			folders = append(folders, folder)
		}
	}
	if conflicts != nil {
		slices.SortStableFunc(conflicts, func(a, b store.Conflict) int { return strings.Compare(a.Path, b.Path) })
		return folders, &store.ConflictsError{Conflicts: conflicts}
	}
	return folders, nil
}

// exchange runs a plan, and reports whether any folder is left with something to mend.
func (s *syncing) exchange(ctx context.Context, plan *store.Plan, folders []*store.Folder) (partial bool, err error) {
	users := make([]channel.User, len(folders))
	for i, folder := range folders {
		users[i] = channel.User{Store: folder, Spill: folder.Spill()}
	}
	stats, err := channel.Run(ctx, plan.Code(), users, channel.Options{Progress: s.stage("exchanging")})
	// The folders tell of faults, and by their files' names.
	if err != nil && !errors.As(err, new(*channel.FaultError)) {
		return false, err
	}
	s.addSent(stats)
	if err := s.finish(ctx, folders); err != nil || s.incomplete != nil {
		return s.incomplete != nil, err
	}
	// Finishing a folder can take long, so those before it are looked at once more.
	if plan.Code().Broadcasts() > 0 || len(plan.Replacements()) > 0 || len(plan.Removals()) > 0 {
		err = s.finish(ctx, folders[:len(folders)-1])
		return s.incomplete != nil, err
	}
	return false, nil
}

// finish sets s.incomplete to what the folders lack.
func (s *syncing) finish(ctx context.Context, folders []*store.Folder) error {
	s.incomplete = nil
	lacking := false
	for _, folder := range folders {
		if err := folder.Finish(ctx); errors.Is(err, store.ErrPartial) {
			_, onlyChanged := err.(*store.ChangedError) //nolint:errorlint // wrapped, it comes with other errors
			s.incomplete, lacking = errors.Join(s.incomplete, err), lacking || !onlyChanged
		} else if err != nil {
			return err
		}
	}
	s.reporting = s.incomplete != nil && !lacking
	return nil
}

func (s *syncing) addSent(stats channel.Stats) {
	for user, packets := range s.sent.Senders {
		stats.Senders[user] += packets
	}
	stats.Bytes += s.sent.Bytes
	stats.Encode += s.sent.Encode
	stats.Decode += s.sent.Decode
	s.sent = stats
}
