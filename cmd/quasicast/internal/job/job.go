// Package job is the work behind each command: it joins the library's packages
// to files and pipes, and returns a report.
package job

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"example.com/quasicast/cmd/quasicast/internal/channel"
	"example.com/quasicast/cmd/quasicast/internal/report"
	"example.com/quasicast/codec"
	"example.com/quasicast/dbqt"
	"example.com/quasicast/internal/replica"
)

// A Job connects a command's work to the standard streams, the progress bar and the log.
type Job struct {
	// Stdin and Stdout stand for the path "-".
	Stdin  io.Reader
	Stdout io.Writer
	// Progress follows each stage of the work. Calls do not overlap.
	Progress func(stage string, done, total int64)
	// Logger gets the warnings. It may be nil.
	Logger *slog.Logger
}

// A UsageError is a mistake in the command line.
type UsageError struct{ Err error }

func (e UsageError) Error() string { return e.Err.Error() }

// checkUsers refuses a flag that names none of the users. The message starts with complaint.
func checkUsers(complaint string, named, users []string) error {
	for _, name := range named {
		if !slices.Contains(users, name) {
			return UsageError{fmt.Errorf("%s %q; the users are %s", complaint, name, strings.Join(users, ", "))}
		}
	}
	return nil
}

// warningLog returns a log that prints all warnings, or only the first few of each kind.
func (j *Job) warningLog(all bool) *replica.WarningLog {
	return &replica.WarningLog{Logger: j.Logger, All: all}
}

// stage returns the progress callback for one stage of the work.
func (j *Job) stage(name string) func(done, total int64) {
	return func(done, total int64) { j.Progress(name, done, total) }
}

// planningStage is stage for [dbqt.Options], whose counts are of type int.
func (j *Job) planningStage(name string) func(done, total int) {
	show := j.stage(name)
	return func(done, total int) { show(int64(done), int64(total)) }
}

const planStage, boundsStage = "planning", "finding the bounds"

// PlanPlacement plans for a placement and its wants, and finds the bounds meanwhile.
func (j *Job) PlanPlacement(ctx context.Context, task dbqt.Job, opts dbqt.Options) (*codec.Plan, *report.Plan, error) {
	opts.Progress = j.planningStage(planStage)
	group, ctx := errgroup.WithContext(ctx)
	var plan *codec.Plan
	var analysis *dbqt.Analysis
	var planned atomic.Bool // from then on, the progress shown is that of the bounds
	group.Go(func() (err error) {
		plan, err = dbqt.PlanJob(ctx, task, opts)
		planned.Store(true)
		return err
	})
	group.Go(func() (err error) {
		show := j.planningStage(boundsStage)
		analysis, err = dbqt.AnalyzeJob(ctx, task, dbqt.Options{Progress: func(done, total int) {
			if planned.Load() {
				show(done, total)
			}
		}})
		return err
	})
	if err := group.Wait(); err != nil {
		return nil, nil, err
	}
	return plan, report.New(task.Placement, plan, analysis), nil
}

// Simulate plans for a placement and its wants, and runs the plan on random bytes.
func (j *Job) Simulate(ctx context.Context, task dbqt.Job, opts dbqt.Options, segmentSize int, loss float64, seed uint64) (*report.Simulation, error) {
	if err := channel.CheckMemory(task.Placement, segmentSize, loss); err != nil {
		return nil, err
	}
	start := time.Now()
	plan, r, err := j.PlanPlacement(ctx, task, opts)
	if err != nil {
		return nil, err
	}
	times := channel.Times{Plan: time.Since(start)}
	sent, bytes, err := channel.Simulate(ctx, task.Placement, plan, segmentSize, channel.Options{Loss: loss, Seed: seed, Progress: j.stage("exchanging"), Times: &times})
	if err != nil {
		return nil, err
	}
	return &report.Simulation{
		Plan: r, Run: *recordRun(r, sent, start, times), SegmentSize: segmentSize, Loss: loss,
		Traffic: report.Traffic{Bytes: bytes, UncodedBytes: int64(r.Uncoded) * int64(segmentSize)},
	}, nil
}

// recordRun puts the packets that each user really sent into a plan's report, and returns
// the part of the report that describes the run.
func recordRun(r *report.Plan, sent map[string]int, start time.Time, times channel.Times) *report.Run {
	planned := r.Broadcasts
	r.SetSent(sent)
	return &report.Run{
		Repair: r.Broadcasts - planned, Verified: true, Seconds: time.Since(start).Seconds(),
		PlanSeconds: times.Plan.Seconds(), EncodeSeconds: times.Encode.Seconds(), DecodeSeconds: times.Decode.Seconds(),
	}
}
