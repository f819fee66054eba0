package job

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"time"

	"example.com/quasicast/cmd/quasicast/internal/report"
	"example.com/quasicast/codec"
	"example.com/quasicast/internal/disk"
	"example.com/quasicast/internal/endpoint"
	"example.com/quasicast/internal/wire"
	"example.com/quasicast/store"
)

// This file has the four commands of an exchange through files: inventory, plan, encode and decode.

// solversAtOnce limits how many blocks decode solves at once. That bounds its memory on a
// machine with many cores.
const solversAtOnce = 4

// Inventory writes the inventory of a folder to out. If some names cannot be read,
// it does so all the same, and returns both a report and an error. reference is a path,
// or empty.
func (j *Job) Inventory(ctx context.Context, dir, name, out, reference string, opts store.ScanOptions) (*report.Inventory, error) {
	user, err := userName(name, dir)
	if err != nil {
		return nil, err
	}
	if err := j.checkOutput(ctx, out, wire.InventoryMagic, dir, reference); err != nil {
		return nil, err
	}
	if reference != "" {
		if opts.Reference, err = j.ReadReference(ctx, reference); err != nil {
			return nil, err
		}
	}
	opts.Progress = j.stage("reading")
	inv, err := store.ScanWith(ctx, dir, user, opts)
	if err != nil {
		return nil, err
	}
	if err := j.writeDocument(ctx, out, inv); err != nil {
		return nil, err
	}
	r := &report.Inventory{User: user, Skipped: append([]string{}, inv.Skipped()...), Problems: inv.Problems()}
	r.Files.Files, r.FileBytes = inv.Size()
	return r, report.LeftOut(nil, r.Problems)
}

// PlanInventories plans for the folders of some inventories, and logs the plan's warnings.
// The report's PlanErr says what the plan leaves out.
func (j *Job) PlanInventories(ctx context.Context, inventories []*store.Inventory, opts store.PlanOptions) (*store.Plan, *report.Folders, error) {
	var users []string
	skipped := make(map[string][]string)
	for _, inv := range inventories {
		users = append(users, inv.User())
		if paths := inv.Skipped(); paths != nil {
			skipped[inv.User()] = paths
		}
	}
	named := opts.SendOnly
	if opts.Source != "" {
		named = append([]string{opts.Source}, named...)
	}
	if err := checkUsers("no inventory has the user", named, users); err != nil {
		return nil, nil, err
	}
	opts.Planner.Progress = j.planningStage(planStage)
	plan, err := store.NewPlanWith(ctx, inventories, opts)
	if err != nil {
		return nil, nil, err
	}
	r, err := j.reportOnFolders(ctx, plan, skipped, len(opts.SendOnly) > 0)
	if err == nil {
		j.warningLog(true).Add(r.Warnings)
	}
	return plan, r, err
}

// reportOnFolders reports on a plan, and shows the progress of finding its bounds.
func (j *Job) reportOnFolders(ctx context.Context, plan *store.Plan, skipped map[string][]string, sendOnly bool) (r *report.Folders, err error) {
	r = &report.Folders{
		Traffic: traffic(plan), Skipped: skipped, Replacements: plan.Replacements(), Removals: plan.Removals(), Warnings: plan.Warnings(),
		Conflicts: plan.Conflicts(), LookAlikes: append([][]string{}, plan.LookAlikes()...), SendOnly: sendOnly,
	}
	r.SetProblems(plan.Problems())
	r.Files.Files, r.FileBytes = plan.Size()
	r.Plan, err = report.Analyze(ctx, plan.Placement(), plan.Code(), j.planningStage(boundsStage))
	return r, err
}

// WritePlan writes a plan to out, which must be none of the inputs.
func (j *Job) WritePlan(ctx context.Context, plan *store.Plan, out string, inputs []string) error {
	if err := j.checkOutput(ctx, out, wire.PlanMagic, inputs...); err != nil {
		return err
	}
	return j.writeDocument(ctx, out, plan)
}

func traffic(plan *store.Plan) report.Traffic {
	return report.Traffic{Bytes: plan.Code().Bytes(), UncodedBytes: plan.UncodedBytes()}
}

// A userFolder is one user's folder, opened to encode or decode a plan.
type userFolder struct {
	*store.Folder
	plan *store.Plan
	user string
}

func (j *Job) openFolder(ctx context.Context, planPath, dir, name string, opts store.OpenOptions) (*userFolder, error) {
	user, err := userName(name, dir)
	if err != nil {
		return nil, err
	}
	plan, err := readDocument(ctx, j, planPath, wire.PlanMagic, store.ParsePlan)
	if err != nil {
		return nil, err
	}
	folder, err := store.OpenWith(ctx, dir, user, plan, opts)
	if err != nil {
		return nil, err
	}
	return &userFolder{folder, plan, user}, nil
}

// Encode writes the packets that a folder's user sends to out. It writes nothing if
// a file differs from the user's inventory, unless it is to keep going: then it
// writes all packets that can still be made, and returns a report and an error.
func (j *Job) Encode(ctx context.Context, planPath, dir, name, out string, keepGoing bool) (*report.Encode, error) {
	start := time.Now()
	if err := j.checkOutput(ctx, out, wire.PacketMagic, planPath, dir); err != nil {
		return nil, err
	}
	s, err := j.openFolder(ctx, planPath, dir, name, store.OpenOptions{SendOnly: true, Salvage: keepGoing})
	if err != nil {
		return nil, err
	}
	defer s.Close()
	refuse := func(cause error) error {
		return errors.Join(cause, errors.New("no packets were written; --keep-going writes those that can still be made"))
	}
	if err := s.Verify(ctx, j.stage("checking")); err != nil && !errors.Is(err, store.ErrPartial) {
		return nil, err
	} else if err != nil && !keepGoing {
		return nil, refuse(err)
	}
	code := s.plan.Code()
	total := code.Senders()[slices.Index(code.Users(), s.user)]
	r, progress := &report.Encode{User: s.user, Traffic: traffic(s.plan)}, j.stage("encoding")
	var fault error
	user, err := endpoint.New(ctx, code, s.user, s.Folder, endpoint.Options{})
	if err != nil {
		return nil, err
	}
	err = j.write(ctx, out, func(w io.Writer) error {
		err := user.Send(ctx, 0, len(code.Blocks()), func(_ int, packet []byte) error {
			r.Packets++
			r.PacketBytes += int64(len(packet))
			progress(int64(r.Packets), int64(total))
			_, err := w.Write(packet)
			return err
		})
		if faults := user.Stats().Faults; err == nil && len(faults) > 0 && !keepGoing {
			fault = faults[0].Err
			return fault
		}
		return err
	})
	if fault != nil {
		return nil, refuse(fault)
	} else if err != nil {
		return nil, err
	}
	r.Problems, r.Seconds = s.Problems(), time.Since(start).Seconds()
	if err = report.LeftOut(nil, r.Problems); r.Packets < total {
		err = errors.Join(err, fmt.Errorf("%d of %s could not be made; make new inventories and a new plan for the rest",
			total-r.Packets, report.Count(total, "packet")))
	}
	return r, err
}

// Decode completes a folder from packet files. If the folder stays incomplete,
// it returns both a report and an error.
func (j *Job) Decode(ctx context.Context, planPath, dir, name string, packets []string, opts store.OpenOptions) (r *report.Decode, err error) {
	start := time.Now()
	opts.Resume, opts.Salvage = true, true
	if opts.Lock, err = store.Lock(dir); err != nil {
		return nil, err
	}
	defer opts.Lock.Close()
	s, err := j.openFolder(ctx, planPath, dir, name, opts)
	if err != nil {
		return nil, err
	}
	planned := slices.DeleteFunc(s.plan.Warnings(), func(w store.Warning) bool { return w.User != s.user })
	j.warningLog(false).Add(planned)
	defer func() {
		err = errors.Join(err, s.Close())
		j.warningLog(false).Add(s.Warnings())
		if r != nil {
			r.Warnings = slices.Concat(planned, s.Warnings())
		}
	}()
	// An earlier run may have made some of the removals.
	removals := slices.DeleteFunc(s.plan.Removals()[s.user], func(name string) bool {
		_, err := os.Lstat(filepath.Join(dir, name))
		return err != nil || !opts.Mirror
	})
	overwritten := slices.Concat(removals, s.plan.Replacements()[s.user])
	for _, input := range append([]string{planPath}, packets...) {
		if name, ok := disk.NameIn(dir, input); ok && input != "-" && slices.Contains(overwritten, name) {
			return nil, fmt.Errorf("the plan would replace or remove %s, which this command reads; move it out of the folder", input)
		}
	}
	// Files are read side by side. Pipes are read in turn, as one process may
	// be writing them one after another.
	batches := make([][]io.Reader, 1)
	for _, path := range packets {
		in, err := j.open(ctx, path)
		if err != nil {
			return nil, err
		}
		defer in.close()
		if in.size < 0 {
			batches = append(batches, []io.Reader{in})
		} else {
			batches[0] = append(batches[0], in)
		}
	}
	// A file that has changed since the inventory does not stop the decoding. Finish reports it.
	if err := s.Verify(ctx, j.stage("checking")); err != nil && !errors.Is(err, store.ErrPartial) {
		return nil, err
	}
	progress := j.stage("decoding")
	user, err := endpoint.New(ctx, s.plan.Code(), s.user, s.Folder, endpoint.Options{
		Spill: s.Spill(), Workers: min(runtime.GOMAXPROCS(0), solversAtOnce),
		Progress: func(p codec.Progress) { progress(int64(p.Segments), int64(p.Total)) },
	})
	for i := 0; i < len(batches) && err == nil; i++ {
		err = user.ReadPackets(batches[i]...)
	}
	if err != nil {
		return nil, err
	}
	need := user.Need()
	outcome := s.Finish(ctx)
	if outcome != nil && !errors.Is(outcome, store.ErrPartial) {
		return nil, outcome
	}
	r, err = s.decodeReport(user, need, outcome)
	r.Removals = report.WithoutProblems(map[string][]string{s.user: removals}, s.Problems())
	r.Seconds = time.Since(start).Seconds()
	return r, err
}

// decodeReport describes a folder after Finish, which returned outcome.
func (s *userFolder) decodeReport(user *endpoint.User, need codec.Need, outcome error) (*report.Decode, error) {
	p := user.Progress()
	r := &report.Decode{
		User: s.user, New: p.New, Redundant: p.Redundant, Invalid: p.Invalid, Foreign: p.Foreign,
		Missing: []string{}, Changed: []string{}, Needed: make(map[string]int), Skipped: append([]string{}, s.Skipped()...),
	}
	r.Files.Files, r.FileBytes = s.plan.Size()
	planned := slices.DeleteFunc(s.plan.Problems(), func(p store.Problem) bool { return p.User != "" && p.User != s.user })
	r.Problems = slices.Concat(planned, s.Problems())
	r.Complete = outcome == nil && len(r.Problems) == 0
	var errs []error
	if changed, ok := errors.AsType[*store.ChangedError](outcome); ok {
		r.Changed, errs = changed.Paths, append(errs, changed)
	}
	errs = append(errs, report.LeftOut(nil, slices.DeleteFunc(slices.Clone(r.Problems), func(p store.Problem) bool {
		_, changed := slices.BinarySearch(r.Changed, p.Path)
		return changed
	})))
	incomplete, ok := errors.AsType[*store.IncompleteError](outcome)
	if !ok {
		return r, errors.Join(errs...)
	}
	r.Missing, errs = incomplete.Paths, append(errs, incomplete)
	if slices.ContainsFunc(user.Stats().Faults, func(e *codec.SegmentError) bool { return errors.Is(e, codec.ErrMismatch) }) {
		errs = append(errs, errors.New("some packets gave bytes that do not match the plan, and these were dropped"))
	}
	for sender, name := range s.plan.Code().Users() {
		if n := need.From(sender); n > 0 {
			r.Needed[name] = n
		}
	}
	if len(r.Needed) > 0 {
		errs = append(errs, fmt.Errorf("missing: up to %s; run decode again with good copies of all packet files", r.NeededText()))
	}
	return r, errors.Join(errs...)
}
