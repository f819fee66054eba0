package dbqt

import "example.com/quasicast/dbqt/internal/tick"

// progressSteps is about how many counts are reported.
const progressSteps = 256

// A progressCount reports how far the work is. Its count never falls, and reaches the
// total only at the finish, however many attempts the planner makes.
type progressCount struct {
	report      func(done, total int)
	total, last int
	halves      int           // see add
	steps       *tick.Counter // repeats the last count during long steps
}

func newProgress(report func(done, total int), total int) *progressCount {
	if report == nil {
		report = func(int, int) {}
	}
	p := &progressCount{report: report, total: total}
	p.steps = tick.New(p.repeat)
	return p
}

// add counts halves of segments. A segment counts half when it is placed in a
// generation, and half when that is coded.
func (p *progressCount) add(halves int) {
	p.halves += halves
	p.reach(p.halves / 2)
}

// reach reports a count, if it is enough above the last and still below the total.
func (p *progressCount) reach(done int) {
	if done < p.total && done > p.last+p.total/progressSteps {
		p.last = done
		p.repeat()
	}
}

// repeat reports the last count, to show that the work goes on.
func (p *progressCount) repeat() { p.report(p.last, p.total) }

func (p *progressCount) finish() { p.report(p.total, p.total) }
