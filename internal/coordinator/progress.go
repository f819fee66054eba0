package coordinator

import (
	"fmt"

	"example.com/quasicast/internal/manifest"
	"example.com/quasicast/internal/prose"
)

// A round may rightly gain nothing: it finds a sender's copy damaged, and the next plan turns to
// another holder. That can happen once for each user. spareRounds allows for passing faults too.
const spareRounds = 8

// progress ends a run whose rounds get nowhere. It judges by the plans alone, so all users agree.
// A plan shows progress if it has less to send than any before it, or leaves more names out.
// Neither can go on for ever.
type progress struct {
	leastBytes   int64 // starts above that of any plan
	mostProblems int
	idle         int // plans in a row without progress
}

// check takes the plan that is about to run.
func (p *progress) check(plan *manifest.Plan) error {
	bytes, problems := plan.UncodedBytes(), len(plan.Problems)
	if bytes < p.leastBytes || problems > p.mostProblems {
		p.leastBytes, p.mostProblems, p.idle = min(p.leastBytes, bytes), max(p.mostProblems, problems), 0
		return nil
	}
	if p.idle++; p.idle <= len(plan.Users)+spareRounds {
		return nil
	}
	var missing []string
	for name := range plan.Names {
		if plan.Taken(name) {
			missing = append(missing, plan.Names[name].Path)
		}
	}
	if missing == nil {
		return fmt.Errorf("%d rounds in a row had faults and got no further", p.idle)
	}
	return fmt.Errorf("%d rounds in a row had faults and got no further; some user still lacks %s", p.idle, prose.Names(missing))
}
