package main

import (
	"context"
	"fmt"
	"time"

	"example.com/quasicast/cmd/quasicast/internal/report"
	"example.com/quasicast/exchange"
	"example.com/quasicast/exchange/multicast"
	"example.com/quasicast/internal/escape"
)

// A joinReport adds to the report of sync what this peer moved and how long it took.
// The bytes sent and received include control messages and repeats.
type joinReport struct {
	*report.Folders
	User            string           `json:"user"`
	BytesSent       int64            `json:"bytes_sent"`
	BytesReceived   int64            `json:"bytes_received"`
	Verified        bool             `json:"verified"` // false in a dry run
	GatherSeconds   float64          `json:"gather_seconds"`
	PlanSeconds     float64          `json:"plan_seconds"`
	TransferSeconds float64          `json:"transfer_seconds"`
	Seconds         float64          `json:"seconds"`
	Rounds          int              `json:"rounds"`
	Absent          int              `json:"absent"`
	AllSkipped      int              `json:"all_skipped"`
	Fallback        string           `json:"fallback,omitempty"`
	Multicast       *multicast.Stats `json:"multicast,omitempty"`
}

func newJoinReport(ctx context.Context, peer exchange.Config, r *exchange.Result, elapsed time.Duration) (*joinReport, error) {
	plan, err := report.Analyze(ctx, r.Placement, r.Plan, nil)
	if err != nil {
		return nil, err
	}
	folders := &report.Folders{
		Plan: plan, Files: report.Files{Files: r.Objects, FileBytes: r.Bytes},
		Traffic: report.Traffic{Bytes: r.Plan.Bytes(), UncodedBytes: r.UncodedBytes}, Skipped: map[string][]string{},
		Replacements: r.Replacements, Removals: r.Removals, Warnings: r.Warnings, Conflicts: r.Conflicts,
		LookAlikes: append([][]string{}, r.LookAlikes...), Links: peer.Links, SendOnly: len(peer.SendOnly) > 0,
	}
	folders.SetProblems(r.Problems)
	if !peer.DryRun {
		plan.SetSent(r.Senders)
		folders.Bytes = r.PacketBytes
	}
	if len(r.Skipped) > 0 {
		folders.Skipped[peer.Name] = r.Skipped
	}
	var stats *multicast.Stats
	if carrier, ok := peer.Carrier.(*multicast.Carrier); ok {
		stats = new(carrier.Stats())
	}
	return &joinReport{
		Folders: folders, User: peer.Name, Verified: !peer.DryRun, Rounds: r.Rounds, Absent: r.Absent, AllSkipped: r.AllSkipped, Fallback: r.Fallback,
		BytesSent: r.Transport.BytesSent + r.Carrier.BytesSent, BytesReceived: r.Transport.BytesReceived + r.Carrier.BytesReceived,
		GatherSeconds: r.Gathering.Seconds(), PlanSeconds: r.Planning.Seconds(), TransferSeconds: r.Transfer.Seconds(),
		Seconds: elapsed.Seconds(), Multicast: stats,
	}, nil
}

func (r *joinReport) String() string {
	if !r.Verified {
		return r.Summary(false)
	}
	text := r.Summary(true) + fmt.Sprintf("%s: sent %s and received %s, control messages included\n",
		escape.Text(r.User), report.Bytes(r.BytesSent), report.Bytes(r.BytesReceived))
	if r.Multicast != nil {
		text += r.Multicast.String() + "\n"
	}
	if r.Fallback != "" {
		text += "finished over NATS: " + escape.Text(r.Fallback) + "\n"
	}
	text += fmt.Sprintf("time: %.3f s (gathering %.3f s, planning %.3f s, transfer %.3f s)\n",
		r.Seconds, r.GatherSeconds, r.PlanSeconds, r.TransferSeconds)
	if r.Absent > 0 {
		text += fmt.Sprintf("%d of %d peers did not come. Among the others: ", r.Absent, r.Absent+r.Users)
	}
	return text + r.Verdict("peer", r.AllSkipped)
}
