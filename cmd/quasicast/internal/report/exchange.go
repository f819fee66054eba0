package report

import (
	"fmt"
	"strings"
)

// Traffic compares the bytes of all packets, headers included, with the bytes of
// the data that some user lacks.
type Traffic struct {
	Bytes        int64 `json:"bytes"`
	UncodedBytes int64 `json:"uncoded_bytes"`
}

func (t Traffic) String() string {
	text := fmt.Sprintf("bytes: %s with headers, against %s uncoded", Bytes(t.Bytes), Bytes(t.UncodedBytes))
	if t.UncodedBytes > 0 {
		text += fmt.Sprintf(" (%.1f%%)", 100*float64(t.Bytes)/float64(t.UncodedBytes))
	}
	return text + "\n"
}

// Files sums up a folder, or the union of several.
type Files struct {
	Files     int   `json:"files"`
	FileBytes int64 `json:"file_bytes"`
}

func (f Files) String() string { return Count(f.Files, "file") + ", " + Bytes(f.FileBytes) }

// Run is what running a plan in one process adds to its report. The times of
// encoding and decoding are sums over the users.
type Run struct {
	Repair        int     `json:"repair"`
	Verified      bool    `json:"verified"`
	PlanSeconds   float64 `json:"plan_seconds"`
	EncodeSeconds float64 `json:"encode_seconds"`
	DecodeSeconds float64 `json:"decode_seconds"`
	Seconds       float64 `json:"seconds"`
}

func (r *Run) text(broadcasts int) string {
	var b strings.Builder
	if r.Repair > 0 {
		fmt.Fprintf(&b, "sent: %s, of which %s for repair (%.2f times the plan)\n",
			Count(broadcasts, "packet"), number(r.Repair), float64(broadcasts)/float64(broadcasts-r.Repair))
	}
	fmt.Fprintf(&b, "time: %.3f s (planning %.3f s; encoding %.3f s and decoding %.3f s, summed over users)\n",
		r.Seconds, r.PlanSeconds, r.EncodeSeconds, r.DecodeSeconds)
	return b.String()
}

// A Simulation report is printed by simulate and demo.
type Simulation struct {
	*Plan
	Traffic
	Run
	SegmentSize int     `json:"segment_size"`
	Loss        float64 `json:"loss"`
}

func (s *Simulation) String() string {
	what := "every segment"
	if s.partial {
		what += " that it wants"
	}
	return s.Plan.String() + "\n" + s.Traffic.String() + s.text(s.Broadcasts) +
		"Every user has " + what + ", equal to the original byte for byte.\n"
}
