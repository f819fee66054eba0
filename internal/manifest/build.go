package manifest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"example.com/quasicast/codec"
	"example.com/quasicast/dbqt"
	"example.com/quasicast/hypergraph"
	"example.com/quasicast/internal/prose"
)

// NewPlan runs the steps that the package comment lists. The result depends only on the
// inventories and the options, not on their order or on the machine, so all who plan from
// the same input get the same plan.

// Options shape a plan.
type Options struct {
	Planner dbqt.Options
	// Source names the user whose content is right, for the names that it has.
	Source string
	// Reference says what is right without being a user. It and Source exclude each
	// other.
	Reference *Inventory
	// SendOnly names the users who take nothing.
	SendOnly []string
	// KeepGoing leaves out the names in conflict.
	KeepGoing bool
	// Mirror removes the names that the source or the reference lacks. Without it they
	// spread to all users.
	Mirror bool
}

// NewPlan plans the exchange that gives each user the union of the inventories,
// which have passed [Inventory.Check]. Their order does not matter. Without
// KeepGoing, names with two meanings are a [*ConflictError].
func NewPlan(ctx context.Context, inventories []*Inventory, opts Options) (*Plan, error) {
	m, err := newMerger(inventories, opts)
	if err != nil {
		return nil, err
	}
	if err := m.merge(); err != nil {
		return nil, err
	}
	p := m.plan
	p.findContents()
	k := &packer{contents: p.Contents, groups: m.findGroups(), users: len(p.Users), options: opts.Planner}
	m.findWarnings()
	slices.SortFunc(p.Problems, compareProblems)
	p.Problems = slices.CompactFunc(p.Problems, func(a, b Problem) bool { return compareProblems(a, b) == 0 })
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	var best *layout
	if p.Objects {
		best, err = k.layOutObjects(ctx, p.Users, p.namesOfContents())
	} else {
		best, err = k.layOut(ctx, p.Users, k.pack())
	}
	if err != nil {
		return nil, err
	}
	p.orderContents(best.segments)
	p.Placement, p.Code = best.placement, best.code
	return p.withIndexes(), nil
}

// newMerger checks the options against the inventories, and numbers the users.
func newMerger(inventories []*Inventory, opts Options) (*merger, error) {
	if err := opts.Planner.Validate(); err != nil {
		return nil, err
	}
	if len(inventories) == 0 {
		return nil, errors.New("a plan needs at least one inventory")
	}
	if opts.Source != "" && opts.Reference != nil {
		return nil, errors.New("a source and a reference cannot both say which content is right")
	}
	objects := inventories[0].Objects
	named := make(map[string]*Inventory)
	var users []string
	var patterns [][]string
	for _, inv := range inventories {
		if named[inv.User] != nil {
			return nil, fmt.Errorf("two inventories have the user name %q", inv.User)
		}
		if inv.Objects != objects || opts.Reference != nil && opts.Reference.Objects != objects {
			return nil, errors.New("folders and stores of objects cannot be planned together")
		}
		named[inv.User], users, patterns = inv, append(users, inv.User), append(patterns, inv.Exclude)
	}
	empty, err := hypergraph.FromHolders(users, nil)
	if err != nil {
		return nil, err
	}
	users = empty.Users()
	m := &merger{
		plan: &Plan{Users: users, Objects: objects, KeepGoing: opts.KeepGoing}, authority: referenceUser,
		folders: make(map[string]int32), looseKeys: make([]map[uint64]Key, len(users)),
		authorityInventory: cmp.Or(opts.Reference, named[opts.Source]),
	}
	if m.exclusion, err = NewExclusion(patterns...); err != nil {
		return nil, err
	}
	for _, name := range opts.SendOnly {
		if named[name] == nil {
			return nil, unknownUser("the send-only user", name, users)
		}
	}
	if opts.Source != "" && named[opts.Source] == nil {
		return nil, unknownUser("the source", opts.Source, users)
	}
	for user, name := range users {
		m.inventories = append(m.inventories, named[name])
		if name == opts.Source {
			m.authority = user
		}
		if slices.Contains(opts.SendOnly, name) {
			m.plan.SendOnly = append(m.plan.SendOnly, user)
		} else if named[name].Selective {
			m.selective = append(m.selective, user)
		}
	}
	if opts.Mirror {
		err = m.prepareMirror()
	}
	return m, err
}

// prepareMirror checks that a mirror is possible. It refuses a source or reference
// without files, since that is how an unmounted disk looks, and everything would be
// removed.
func (m *merger) prepareMirror() (err error) {
	switch {
	case m.authorityInventory == nil:
		return errors.New("a mirror needs a source or a reference")
	case m.plan.Objects:
		return errors.New("a mirror is for folders only")
	case !slices.ContainsFunc(m.authorityInventory.Entries, func(e Entry) bool { return replaceable(e.Kind) && !m.excluded(&e, m.authorityInventory) }):
		return errors.New("the source or reference lists no file, so a mirror of it would remove everything")
	}
	m.mirror = true
	m.referenceExcludes, err = NewExclusion(m.authorityInventory.Exclude)
	return err
}

func unknownUser(role, name string, users []string) error {
	return fmt.Errorf("%s %q is not among the users: %s", role, name, prose.And(prose.Quote(users)))
}

// namesOfContents returns for each content the index of a name that has it.
func (p *Plan) namesOfContents() []int32 {
	names := make([]int32, len(p.Contents))
	for name := range p.Names {
		for _, content := range p.ContentsOf(name) {
			if content >= 0 {
				names[content] = int32(name)
			}
		}
	}
	return names
}

// orderContents renumbers the contents in the order of the segments, so that each segment
// is a run of consecutive numbers. Contents that are in no segment are dropped.
func (p *Plan) orderContents(segments []packedSegment) {
	ordered, number := make([]Content, 0, len(p.Contents)), make([]int32, len(p.Contents))
	p.firstContent = make([]int32, 1, len(segments)+1)
	for s, segment := range segments {
		for _, old := range segment.contents {
			number[old] = int32(len(ordered))
			ordered = append(ordered, Content{p.Contents[old].Piece, p.Contents[old].Size, int32(s)})
		}
		p.firstContent = append(p.firstContent, int32(len(ordered)))
	}
	for i, old := range p.contentOf {
		if old >= 0 {
			p.contentOf[i] = number[old]
		}
	}
	p.Contents = ordered
}

// job returns the planner's input for some segments: their holders, wanters and sizes.
func (k *packer) job(users []string, segments []packedSegment) (job dbqt.Job, err error) {
	holders := make([][]int, len(segments))
	job.Sizes = make([]int, len(segments))
	for s, segment := range segments {
		holders[s], job.Sizes[s] = k.groups[segment.group].holders, int(segment.size)
	}
	if slices.ContainsFunc(k.groups, func(g group) bool { return len(g.idle) > 0 }) {
		job.Wants = make([][]int, len(segments))
		wanters := make([][]int, len(k.groups))
		for s, segment := range segments {
			if wanters[segment.group] == nil {
				wanters[segment.group] = k.groups[segment.group].wanters(len(users))
			}
			job.Wants[s] = wanters[segment.group]
		}
	}
	job.Placement, err = hypergraph.FromHolders(users, holders)
	return job, err
}

// A layout is one way to pack the contents, with its broadcasts.
type layout struct {
	segments  []packedSegment
	placement *hypergraph.Placement
	code      *codec.Plan
}

// layOut plans the broadcasts for some segments, and adds each segment's digest: the
// sizes and hashes of its contents, against which encoders and decoders check it.
func (k *packer) layOut(ctx context.Context, users []string, segments []packedSegment) (*layout, error) {
	job, err := k.job(users, segments)
	if err != nil {
		return nil, err
	}
	code, err := dbqt.PlanJob(ctx, job, k.options)
	if err != nil {
		return nil, err
	}
	pieces, digests := make([]codec.Piece, 0, len(k.contents)), make([]codec.Digest, len(segments))
	for s, segment := range segments {
		first := len(pieces)
		for _, c := range segment.contents {
			pieces = append(pieces, codec.Piece{Size: int(k.contents[c].Size), Hash: k.contents[c].Hash})
		}
		digests[s] = slices.Clip(pieces[first:])
	}
	code, err = code.WithDigests(digests)
	return &layout{segments, job.Placement, code}, err
}
