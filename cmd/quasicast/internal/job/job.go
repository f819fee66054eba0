// Package job is the work behind each command: it joins the library's packages
// to files and pipes, and returns a report.
package job

import (
	"context"
	"io"
	"log/slog"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"example.com/quasicast/cmd/quasicast/internal/channel"
	"example.com/quasicast/cmd/quasicast/internal/report"
	"example.com/quasicast/codec"
	"example.com/quasicast/dbqt"
	"example.com/quasicast/internal/replica"
	"example.com/quasicast/store"
)

// A Job has what all commands share.
type Job struct {
	// Stdin and Stdout stand for the path "-".
	Stdin  io.Reader
	Stdout io.Writer
	// Planning is for commands that plan.
	Planning dbqt.Options
	// Progress, if not nil, follows each stage of the work. Calls do not overlap.
	Progress func(stage string, done, total int64)
	// Logger gets the warnings. It may be nil.
	Logger *slog.Logger
}

// Warn logs warnings: all of them, or the first few of each kind.
func (j *Job) Warn(warnings []store.Warning, all bool) {
	(&replica.WarningLog{Logger: j.Logger, All: all}).Add(warnings)
}

func (j *Job) stage(name string) func(done, total int64) {
	return func(done, total int64) {
		if j.Progress != nil {
			j.Progress(name, done, total)
		}
	}
}

func (j *Job) planning() dbqt.Options { return j.planningStage("planning") }

func (j *Job) planningStage(name string) dbqt.Options {
	opts, progress := j.Planning, j.stage(name)
	opts.Progress = func(done, total int) { progress(int64(done), int64(total)) }
	return opts
}

const boundsStage = "finding the bounds"

// PlanPlacement plans for a placement and its wants, and finds the bounds meanwhile.
func (j *Job) PlanPlacement(ctx context.Context, task dbqt.Job) (*codec.Plan, *report.Plan, error) {
	group, ctx := errgroup.WithContext(ctx)
	var plan *codec.Plan
	var analysis *dbqt.Analysis
	var planned atomic.Bool // from then on, the progress shown is that of the bounds
	group.Go(func() (err error) {
		plan, err = dbqt.PlanJob(ctx, task, j.planning())
		planned.Store(true)
		return err
	})
	group.Go(func() (err error) {
		show := j.planningStage(boundsStage).Progress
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
	return plan, report.Analyzed(task.Placement, plan, analysis), nil
}

// Simulate plans for a placement and its wants, and runs the plan on random bytes.
func (j *Job) Simulate(ctx context.Context, task dbqt.Job, segmentSize int, loss float64, seed uint64) (*report.Simulation, error) {
	if err := channel.CheckMemory(task.Placement, segmentSize, loss); err != nil {
		return nil, err
	}
	start := time.Now()
	plan, r, err := j.PlanPlacement(ctx, task)
	if err != nil {
		return nil, err
	}
	times := channel.Times{Plan: time.Since(start)}
	sent, bytes, err := channel.Simulate(ctx, task.Placement, plan, segmentSize, channel.Options{Loss: loss, Seed: seed, Progress: j.stage("exchanging"), Times: &times})
	if err != nil {
		return nil, err
	}
	return &report.Simulation{
		Plan: r, Run: *ran(r, sent, start, times), SegmentSize: segmentSize, Loss: loss,
		Traffic: report.Traffic{Bytes: bytes, UncodedBytes: int64(r.Uncoded) * int64(segmentSize)},
	}, nil
}

// ran puts into a plan's report what was really sent, and returns the rest.
func ran(r *report.Plan, sent []int, start time.Time, times channel.Times) *report.Run {
	planned := r.Broadcasts
	r.SetSent(sent)
	return &report.Run{
		Repair: r.Broadcasts - planned, Verified: true, Seconds: time.Since(start).Seconds(),
		PlanSeconds: times.Plan.Seconds(), EncodeSeconds: times.Encode.Seconds(), DecodeSeconds: times.Decode.Seconds(),
	}
}
