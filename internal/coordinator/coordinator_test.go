package coordinator

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/codec"
	"example.com/quasicast/internal/endpoint"
	"example.com/quasicast/internal/manifest"
	"example.com/quasicast/internal/replica"
	"example.com/quasicast/store"
)

// A scenario is a group with the users a and b, of which a holds the one file, x. It writes down
// the loop's calls, and answers those to b from a script.
type scenario struct {
	// script has a word for each listing, which says what happens to b in that round. The last
	// word is repeated.
	script []string
	round  int
	calls  []string
}

func (s *scenario) is(event string) bool { return s.script[min(s.round, len(s.script))-1] == event }
func (s *scenario) note(call string)     { s.calls = append(s.calls, call) }

func file(name string, pieces int, content byte) manifest.Entry {
	e := manifest.Entry{Path: name, Size: int64(pieces) * manifest.LargestPiece, Pieces: make([]manifest.Piece, pieces)}
	data := make([]byte, e.Size)
	for i := range pieces {
		data[i*manifest.LargestPiece], data[i*manifest.LargestPiece+1] = content, byte(i)
	}
	manifest.HashPieces(e.Pieces, data, true)
	return e
}

func (s *scenario) List(context.Context, []replica.Replica) ([]*manifest.Inventory, error) {
	s.round++
	s.note("list")
	a, b := &manifest.Inventory{User: "a", Entries: []manifest.Entry{file("x", 1, 1)}}, &manifest.Inventory{User: "b"}
	switch {
	case s.is("gave-up"):
		b.Entries = []manifest.Entry{{Path: "x", Kind: manifest.Inaccessible, Text: "changed"}}
	case s.is("differs"):
		b.Entries = []manifest.Entry{file("x", 1, 2)}
	case s.is("folder"):
		b.Entries = []manifest.Entry{{Path: "x", Kind: manifest.Folder}}
	case s.is("equal"):
		b.Entries = a.Entries
	case s.is("loses"):
		for i := range s.round {
			b.Entries = append(b.Entries, manifest.Entry{Path: fmt.Sprintf("y%02d", i), Kind: manifest.Inaccessible, Text: "unreadable"})
		}
	case s.is("gains"):
		a.Entries = []manifest.Entry{file("x", 30-s.round, 1)}
	}
	return []*manifest.Inventory{a, b}, nil
}

func (*scenario) Plan(ctx context.Context, all []*manifest.Inventory, p *Planner) (*manifest.Plan, error) {
	return p.Plan(ctx, all)
}

func (s *scenario) Move(context.Context, *codec.Plan, []replica.Update) ([]endpoint.Stats, error) {
	s.note("move")
	stats := []endpoint.Stats{{Counts: endpoint.Counts{Packets: 1}}, {}}
	if s.is("fault") {
		stats[0].Faults = []*codec.SegmentError{{Err: codec.ErrMismatch}}
	} else if s.is("lost-packets") {
		stats[1].Missing = 1
	}
	return stats, nil
}

func (*scenario) Barrier(_ context.Context, all Status) (Status, error) { return all, nil }

// A scripted replica is its own update.
type scripted struct {
	replica.Replica
	replica.Update
	scenario *scenario
	user     string
}

func (r *scripted) is(event string) bool { return r.user == "b" && r.scenario.is(event) }
func (r *scripted) User() string         { return r.user }
func (r *scripted) Refused() bool        { return r.is("refuses") }

func (r *scripted) Open(context.Context, *manifest.Plan) (replica.Update, error) {
	if r.is("objects") {
		return nil, &store.ConflictsError{Conflicts: []store.Conflict{{Path: "x"}}}
	}
	return r, nil
}

func (r *scripted) Commit(context.Context, []*codec.SegmentError) (replica.State, error) {
	if r.is("incomplete") || r.is("gains") || r.is("loses") || r.is("folder") && r.scenario.round == 1 {
		return replica.Incomplete, nil
	}
	return replica.Complete, nil
}

func (r *scripted) Recheck(_ context.Context, waited bool) (replica.State, error) {
	if waited {
		r.scenario.note("recheck-" + r.user)
	}
	if r.is("changes") {
		return replica.Changed, nil
	}
	return replica.Complete, nil
}

func play(t *testing.T, script string, opts Options) (calls string, _ Result, _ error) {
	s := &scenario{script: strings.Fields(script)}
	opts.Warnings = new(replica.WarningLog)
	c := New(s, []replica.Replica{&scripted{scenario: s, user: "b"}, &scripted{scenario: s, user: "a"}}, opts)
	err := c.Run(t.Context())
	return strings.Join(s.calls, " "), c.Result(), err
}

func TestScenarios(t *testing.T) {
	const success = "list move recheck-a"
	for _, c := range []struct {
		script              string
		dryRun              bool
		calls, err          string
		conflicts, problems int
	}{
		{script: "ok", calls: success},
		{script: "equal", calls: "list move"},
		{script: "ok", dryRun: true, calls: "list"},
		{script: "refuses gave-up", dryRun: true, calls: "list list", problems: 1},
		{script: "refuses ok", calls: "list " + success},
		{script: "refuses", calls: strings.Repeat("list ", maxReplans) + success},
		{script: "incomplete ok", calls: "list move " + success},
		{script: "fault ok", calls: "list move " + success},
		{script: "changes gave-up", calls: success + " list", problems: 1},
		{script: "changes ok", calls: success + " " + success},
		{script: "differs", calls: "list", err: "different contents", conflicts: 1},
		{script: "refuses differs", calls: "list list", err: "different contents", conflicts: 1},
		{script: "incomplete differs", calls: "list move list move", conflicts: 1},
		{script: "objects", calls: "list", err: `conflict at "x"`, conflicts: 1},
		{script: "lost-packets", calls: "list move", err: `user "b" lacks 1 segments`},
		{script: "incomplete", calls: strings.Repeat("list move ", 2+spareRounds+1) + "list", err: `got no further; some user still lacks "x"`},
		{script: strings.Repeat("gains ", 20) + "ok", calls: strings.Repeat("list move ", 20) + success},
		{script: strings.Repeat("loses ", 20) + "ok", calls: strings.Repeat("list move ", 20) + success},
	} {
		t.Run(fmt.Sprintf("%.30s", c.script), func(t *testing.T) {
			calls, result, err := play(t, c.script, Options{DryRun: c.dryRun})
			assert.Equal(t, c.calls, calls)
			if c.err == "" {
				assert.NoError(t, err)
			} else {
				assert.ErrorContains(t, err, c.err)
			}
			assert.Len(t, result.Conflicts, c.conflicts)
			assert.Len(t, result.Problems, c.problems)
			assert.Equal(t, strings.Count(calls, "move"), result.Rounds)
			assert.Equal(t, result.Rounds, result.Senders["a"])
		})
	}
}

func TestTheResultHasTheFirstPlanThatRan(t *testing.T) {
	_, result, err := play(t, "refuses gains gains ok", Options{})
	require.NoError(t, err)
	assert.EqualValues(t, 28*manifest.LargestPiece, result.Plan.UncodedBytes())
}

func TestAConflictKeepsItsFirstWords(t *testing.T) {
	_, result, err := play(t, "folder", Options{Plan: store.PlanOptions{Source: "a", KeepGoing: true}})
	require.NoError(t, err)
	require.Equal(t, 2, result.Rounds)
	require.Len(t, result.Conflicts, 1)
	assert.Equal(t, `"a" has a file and "b" has a folder`, result.Conflicts[0].Detail)
}

func TestTheSourcesFirstListingStaysRight(t *testing.T) {
	p := Planner{store.PlanOptions{Source: "a"}}
	stale := &manifest.Inventory{User: "b", Entries: []manifest.Entry{file("x", 1, 2)}}
	_, err := p.Plan(t.Context(), []*manifest.Inventory{{User: "a", Entries: []manifest.Entry{file("x", 1, 1)}}, stale})
	require.NoError(t, err)
	plan, err := p.Plan(t.Context(), []*manifest.Inventory{{User: "a"}, stale})
	require.NoError(t, err)
	assert.Zero(t, plan.UncodedBytes(), "the stale copy must not spread")
	assert.Len(t, plan.Problems, 1)
}
