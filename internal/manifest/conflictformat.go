package manifest

import (
	"errors"

	"example.com/quasicast/hypergraph"
	"example.com/quasicast/internal/wire"
)

// This file encodes a plan's conflicts, problems and warnings. Each list is sorted, and
// the readers refuse one that is not, so that a few compressed bytes cannot stand for
// millions of equal items. docs/inventories.md has the format.

// WriteConflicts writes a list of conflicts, which are in the order of their paths.
func WriteConflicts[C ~Conflict](w *wire.Writer, conflicts []C) {
	w.Int(len(conflicts))
	for _, each := range conflicts {
		c := Conflict(each)
		w.Text(c.Path)
		w.Text(c.Detail)
		w.Int(len(c.Holders))
		for _, users := range c.Holders {
			writeTexts(w, users)
		}
	}
}

// ReadConflicts reads what [WriteConflicts] wrote.
func ReadConflicts[C ~Conflict](r *wire.Reader) []C {
	last := ""
	return readList(r, "conflicts", MaxObjects, func() C {
		c := Conflict{Path: r.Text("length of a path", MaxText), Detail: r.Text("length of a conflict", MaxText)}
		if c.Path <= last {
			r.Fail(outOfOrder(c.Path))
		}
		last = c.Path
		left := hypergraph.MaxUsers
		c.Holders = readList(r, "contents in a conflict", left, func() []string {
			users := readTexts(r, "users in a conflict", left)
			if left -= len(users); len(users) == 0 {
				r.Fail(errors.New("a content in a conflict has no holder"))
			}
			return users
		})
		return c
	})
}

func writeProblems(w *wire.Writer, problems []Problem) {
	w.Int(len(problems))
	for _, problem := range problems {
		w.Text(problem.Path)
		w.Text(problem.User)
		w.Text(problem.Cause)
		w.Int(len(problem.Lost))
		for _, run := range problem.Lost {
			w.Signed(run[0])
			w.Signed(run[1])
		}
	}
}

func readProblems(r *wire.Reader) []Problem {
	var last Problem
	return readList(r, "problems", hypergraph.MaxCopies, func() Problem {
		problem := Problem{Path: r.Text("length of a path", MaxText)}
		problem.User, problem.Cause = r.Text("length of a user's name", MaxText), r.Text("length of a cause", MaxText)
		if compareProblems(last, problem) >= 0 {
			r.Fail(outOfOrder(problem.Path))
		}
		end := int64(-1)
		problem.Lost = readList(r, "lost runs", maxLoose, func() [2]int64 {
			run := [2]int64{r.Signed(), r.Signed()}
			if run[0] <= end || run[1] <= run[0] {
				r.Fail(errors.New("runs of lost bytes are out of order"))
			}
			end = run[1]
			return run
		})
		last = problem
		return problem
	})
}

func writeWarnings(w *wire.Writer, warnings []Warning) {
	w.Int(len(warnings))
	for _, warning := range warnings {
		w.Text(warning.Path)
		w.Text(warning.User)
		w.Text(warning.Text)
	}
}

func readWarnings(r *wire.Reader) []Warning {
	var last Warning
	return readList(r, "warnings", hypergraph.MaxCopies, func() Warning {
		w := Warning{Path: r.Text("length of a path", MaxText)}
		w.User, w.Text = r.Text("length of a user's name", MaxText), r.Text("length of a warning", MaxText)
		if compareWarnings(last, w) >= 0 {
			r.Fail(outOfOrder(w.Path))
		}
		last = w
		return w
	})
}
