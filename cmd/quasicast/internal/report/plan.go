package report

import (
	"context"
	"fmt"
	"strings"

	"example.com/quasicast/codec"
	"example.com/quasicast/dbqt"
	"example.com/quasicast/hypergraph"
	"example.com/quasicast/internal/escape"
	"example.com/quasicast/internal/prose"
)

// A Plan report compares a plan with no coding, with the paper's algorithm and with the bounds.
type Plan struct {
	Users      int            `json:"users"`
	Segments   int            `json:"segments"`
	QuasiTree  bool           `json:"quasi_tree"`
	MinCut     int            `json:"min_cut"`
	LowerBound int            `json:"lower_bound"`
	Uncoded    int            `json:"uncoded"`
	DBQT       int            `json:"dbqt"`
	Broadcasts int            `json:"broadcasts"`
	Field      int            `json:"field"`
	Senders    map[string]int `json:"senders"`
	// Optimum is nil unless it is proved. Certificate is nil unless everyone wants everything.
	Optimum     *int       `json:"optimum,omitzero"`
	Certificate [][]string `json:"certificate,omitzero"`
	Schedule    *Schedule  `json:"schedule,omitempty"`

	placement *hypergraph.Placement
	plan      *codec.Plan
	partial   bool // whether some user lacks a segment and does not want it
}

// Analyze finds the bounds for a placement and the wants of its plan, and reports on the plan.
// progress may be nil.
func Analyze(ctx context.Context, placement *hypergraph.Placement, plan *codec.Plan, progress func(done, total int)) (*Plan, error) {
	job := dbqt.Job{Placement: placement}
	if plan.HasWants() {
		job.Wants = make([][]int, plan.NumSegments())
		for s := range job.Wants {
			job.Wants[s] = plan.Wanters(s)
		}
	}
	a, err := dbqt.AnalyzeJob(ctx, job, dbqt.Options{Progress: progress})
	if err != nil {
		return nil, err
	}
	return New(placement, plan, a), nil
}

// New reports on a plan whose bounds are already known.
func New(placement *hypergraph.Placement, plan *codec.Plan, a *dbqt.Analysis) *Plan {
	r := &Plan{
		Users: a.Users, Segments: a.Segments, QuasiTree: a.QuasiTree, MinCut: a.MinCut,
		LowerBound: a.LowerBound, Uncoded: a.Uncoded, DBQT: a.DBQT, Field: int(plan.Field()),
		Broadcasts: plan.Broadcasts(), Senders: make(map[string]int), placement: placement, plan: plan, partial: a.Partial,
	}
	if !a.Partial {
		r.Optimum, r.Certificate = &a.Optimum, append([][]string{}, a.Certificate...)
	} else if min(plan.Broadcasts(), a.DBQT) == a.LowerBound {
		r.Optimum = &a.LowerBound
	}
	for user, n := range plan.Senders() {
		r.Senders[plan.Users()[user]] = n
	}
	return r
}

// SetSent replaces the planned counts by the packets that each user really sent.
func (r *Plan) SetSent(packets map[string]int) {
	r.Broadcasts = 0
	for user := range r.Senders {
		r.Senders[user] = packets[user]
		r.Broadcasts += packets[user]
	}
}

// AddSchedule makes the report list every broadcast.
func (r *Plan) AddSchedule() { r.Schedule = &Schedule{r.placement, r.plan} }

// String returns the report as lines of text.
func (r *Plan) String() string {
	var b strings.Builder
	b.WriteString(r.headline() + "\n\n")

	planned := r.plan.Broadcasts()
	fmt.Fprintf(&b, "%-14s %11s %8s\n", "", "broadcasts", "saving")
	fmt.Fprintf(&b, "%-14s %11s\n", "uncoded", number(r.Uncoded))
	row := func(name string, n int, note string) {
		saving := 0.0
		if r.Uncoded > 0 {
			saving = 100 * float64(r.Uncoded-n) / float64(r.Uncoded)
		}
		fmt.Fprintf(&b, "%-14s %11s %7.1f%%%s\n", name, number(n), saving, note)
	}
	row("DBQT", r.DBQT, "")
	row("this plan", planned, fmt.Sprintf("  %s, in GF(2^%d)", r.distance(planned), r.Field))
	if r.Optimum != nil {
		row("optimum", *r.Optimum, "")
	}
	if r.partial {
		row("lower bound", r.LowerBound, "\n")
	} else {
		fmt.Fprintf(&b, "%-14s %11s\n\n", "min-cut bound", number(r.LowerBound))
	}

	if r.Optimum != nil && *r.Optimum == r.Uncoded {
		b.WriteString(r.whyNoSaving() + "\n")
	}
	if r.Uncoded > 0 {
		var parts, senders []string
		for _, part := range r.Certificate {
			parts = append(parts, "{"+escape.Text(prose.Join(part, ", "))+"}")
		}
		for _, user := range r.plan.Users() {
			if n := r.Senders[user]; n > 0 {
				senders = append(senders, escape.Text(user)+" "+number(n))
			}
		}
		if !r.partial {
			fmt.Fprintf(&b, "certificate: %s\n", prose.Join(parts, " "))
		}
		fmt.Fprintf(&b, "senders: %s\n", prose.Join(senders, ", "))
	}
	if r.Schedule != nil && planned > 0 {
		b.WriteString("\n" + r.Schedule.String())
	}
	return b.String()
}

func (r *Plan) headline() string {
	size := Count(r.Users, "user") + ", " + Count(r.Segments, "segment")
	if r.partial {
		return fmt.Sprintf("%s, of which %s wanted", size, number(r.Uncoded))
	}
	shape := "not a quasi-tree"
	if r.QuasiTree {
		shape = "a quasi-tree"
	}
	return fmt.Sprintf("%s, min-cut %s, %s", size, number(r.MinCut), shape)
}

// distance says how far a number of broadcasts is from the best that is known.
func (r *Plan) distance(broadcasts int) string {
	best, name := r.LowerBound, "the lower bound"
	if r.Optimum != nil {
		best, name = *r.Optimum, "the optimum"
	}
	if extra := broadcasts - best; extra > 0 {
		return fmt.Sprintf("%s (%.2f%%) above %s", number(extra), 100*float64(extra)/float64(best), name)
	}
	return "at " + name
}

func (r *Plan) whyNoSaving() string {
	switch {
	case r.partial && r.Uncoded == 0:
		return "Nothing to send: every user holds all that it wants."
	case r.partial:
		return "Coding can save nothing: the users hold too little of what the others want."
	case r.Uncoded == 0:
		return "Nothing to send: every user holds everything."
	}
	for user, name := range r.placement.Users() {
		if len(r.placement.Holding(user)) == r.Segments-r.Uncoded {
			return fmt.Sprintf("Coding can save nothing: %s lacks every segment that anyone lacks.", escape.Text(name))
		}
	}
	return "Coding can save nothing: the groups in the certificate share too few segments."
}
