package dbqt

import (
	"fmt"
	"slices"

	"example.com/quasicast/codec"
	"example.com/quasicast/hypergraph"
	"example.com/quasicast/internal/ascending"
)

// A Job is an exchange to plan. Only the placement is required. Nothing that takes
// a Job changes its slices, and a plan keeps those of Wants.
type Job struct {
	Placement *hypergraph.Placement
	// Sizes has the bytes in each segment, or is nil if all are alike. A packet is
	// as long as its longest segment, so segments of unlike sizes are coded apart
	// where that sends fewer bytes.
	Sizes []int
	// Wants lists for each segment, in any order, the users who lack it and must get
	// it. Segments may share a list. If Wants is nil, everyone wants everything. It
	// may have up to hypergraph.MaxCopies entries in all.
	Wants [][]int
}

// TargetJob returns the job of getting from one placement to another: each user
// wants the segments that it holds in the target and lacks now. Users and segments
// are matched by name. A user who is only in the target holds nothing, and one who
// is only in the placement wants nothing.
//
// The job's placement has the users of both, so their numbers may change. Segments
// keep their numbers. If the target has a segment that no one holds, the error
// names it. Errors wrap [ErrJob].
func TargetJob(placement, target *hypergraph.Placement) (Job, error) {
	placement, err := placement.WithUsers(target.Users())
	if err != nil {
		return Job{}, fmt.Errorf("dbqt: %w: %w", ErrJob, err)
	}
	users, segments := userNumbers(placement), make(map[string]int, placement.NumSegments())
	for s := range placement.NumSegments() {
		segments[placement.SegmentName(s)] = s
	}
	numbers := make([]int, len(target.Users()))
	for v, name := range target.Users() {
		numbers[v] = users[name]
	}
	wants := make([][]int, placement.NumSegments())
	var missing []int
	for t := range target.NumSegments() {
		s, held := segments[target.SegmentName(t)]
		if !held {
			missing = append(missing, t)
			continue
		}
		for _, v := range target.Holders(t) {
			if !ascending.Contains(placement.Holders(s), numbers[v]) {
				wants[s] = append(wants[s], numbers[v])
			}
		}
	}
	if len(missing) > 0 {
		more := ""
		if len(missing) > 1 {
			more = fmt.Sprintf(", nor %d more of the target's segments", len(missing)-1)
		}
		return Job{}, badJob("user %q wants segment %q, but no one holds it%s",
			target.Users()[target.Holders(missing[0])[0]], target.SegmentName(missing[0]), more)
	}
	return Job{Placement: placement, Wants: wants}, nil
}

// WithSendOnly returns the job in which the named users want nothing. They still
// send what helps the others. Errors wrap [ErrJob].
func (j Job) WithSendOnly(users ...string) (Job, error) {
	if _, err := j.normalized(); err != nil || len(users) == 0 {
		return j, err
	}
	numbers, sendOnly := userNumbers(j.Placement), make([]bool, len(j.Placement.Users()))
	for _, name := range users {
		v, ok := numbers[name]
		if !ok {
			return Job{}, badJob("send-only user %q is not in the placement", name)
		}
		sendOnly[v] = true
	}
	wants := make([][]int, j.Placement.NumSegments())
	for s, wanters := range j.Wants {
		wants[s] = slices.DeleteFunc(slices.Clone(wanters), func(v int) bool { return sendOnly[v] })
	}
	if j.Wants == nil {
		if err := wantAll(wants, j.Placement, sendOnly); err != nil {
			return Job{}, err
		}
	}
	j.Wants = wants
	return j, nil
}

// wantAll sets the wants of a job in which all but the send-only users want everything.
func wantAll(wants [][]int, p *hypergraph.Placement, sendOnly []bool) error {
	receivers := slices.DeleteFunc(ascending.UpTo(len(sendOnly)), func(v int) bool { return sendOnly[v] })
	total := int64(len(receivers)) * int64(p.NumSegments())
	for _, group := range p.Groups() {
		for _, v := range group.Users {
			if !sendOnly[v] {
				total -= int64(group.Weight())
			}
		}
	}
	if total > hypergraph.MaxCopies {
		return tooManyWants(total)
	}
	for _, group := range p.Groups() {
		var lacking []int
		for _, v := range receivers {
			if !ascending.Contains(group.Users, v) {
				lacking = append(lacking, v)
			}
		}
		for _, s := range group.Segments {
			wants[s] = lacking
		}
	}
	return nil
}

func userNumbers(p *hypergraph.Placement) map[string]int {
	numbers := make(map[string]int, len(p.Users()))
	for v, name := range p.Users() {
		numbers[name] = v
	}
	return numbers
}

// normalized checks that the job's parts fit together. It returns the job with its
// wants in ascending order, or with none if everyone wants everything.
func (j Job) normalized() (Job, error) {
	if j.Placement == nil {
		return j, badJob("it has no placement")
	}
	segments, users := j.Placement.NumSegments(), len(j.Placement.Users())
	if j.Sizes != nil && len(j.Sizes) != segments {
		return j, badJob("%d sizes for %d segments", len(j.Sizes), segments)
	}
	for s, size := range j.Sizes {
		if size < 0 || size > codec.MaxSegmentSize {
			return j, badJob("segment %q has %d bytes, where 0 to %d are allowed", j.Placement.SegmentName(s), size, codec.MaxSegmentSize)
		}
	}
	if j.Wants != nil && len(j.Wants) != segments {
		return j, badJob("%d lists of wants for %d segments", len(j.Wants), segments)
	}
	total, everything := int64(0), true
	for s, wanters := range j.Wants {
		total += int64(len(wanters))
		everything = everything && len(wanters)+len(j.Placement.Holders(s)) == users
	}
	if total > hypergraph.MaxCopies {
		return j, tooManyWants(total)
	}
	j.Wants = slices.Clone(j.Wants)
	for s, wanters := range j.Wants {
		if !slices.IsSorted(wanters) {
			j.Wants[s] = slices.Sorted(slices.Values(wanters))
		}
		if err := j.checkWanters(s); err != nil {
			return j, err
		}
	}
	if everything {
		j.Wants = nil
	}
	return j, nil
}

// checkWanters checks the ascending list of those who want a segment.
func (j Job) checkWanters(s int) error {
	users := j.Placement.Users()
	for i, v := range j.Wants[s] {
		switch {
		case v < 0 || v >= len(users):
			return badJob("segment %q is wanted by user %d, who is not among the %d", j.Placement.SegmentName(s), v, len(users))
		case i > 0 && v == j.Wants[s][i-1]:
			return badJob("user %q wants segment %q twice", users[v], j.Placement.SegmentName(s))
		case ascending.Contains(j.Placement.Holders(s), v):
			return badJob("user %q wants segment %q, which it holds", users[v], j.Placement.SegmentName(s))
		}
	}
	return nil
}

func tooManyWants(total int64) error {
	return fmt.Errorf("dbqt: %w: %w: the users want %d segments in all, above the limit of %d",
		ErrJob, hypergraph.ErrLimit, total, hypergraph.MaxCopies)
}

func badJob(format string, args ...any) error {
	return fmt.Errorf("dbqt: %w: %s", ErrJob, fmt.Sprintf(format, args...))
}
