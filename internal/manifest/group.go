package manifest

import (
	"slices"

	"example.com/quasicast/internal/ascending"
)

// This file works out who holds and who wants each content, and groups the contents by
// that. A user holds a content if it is in one of its right files, its stale copies or
// its loose pieces. A user wants a content if it does not hold it and takes a name that
// has it. All other users are idle for that content.

// A group is the contents that the same users hold and want. Only contents of
// one group can share a segment.
type group struct {
	holders []int
	// idle are the users who neither hold nor want the contents. They are stored in place
	// of the wanters, since there are usually none, while the wanters may be nearly all.
	idle     []int
	contents []int32 // ascending
}

// wanters returns the users who lack the group's contents and must get them.
func (g *group) wanters(users int) []int {
	wanters := make([]int, 0, users-len(g.holders)-len(g.idle))
	for user := range users {
		if !ascending.Contains(g.holders, user) && !ascending.Contains(g.idle, user) {
			wanters = append(wanters, user)
		}
	}
	return wanters
}

// sent reports whether anyone wants the group's contents.
func (g *group) sent(users int) bool { return len(g.holders)+len(g.idle) < users }

// findGroups groups the contents by their holders and idle users. A content that nobody
// holds is in no group, and its places become [Lost]. Unsafe overwrites are cancelled in
// between, since that needs the holders and changes who wants what.
func (m *merger) findGroups() []group {
	p := m.plan
	holderSets, holdersOf := m.findHolders()
	m.markLost(holdersOf)
	m.cancelUnsafeOverwrites()
	refusersOf := p.findRefusers()
	var groups []group
	numbers := make(map[[2]int32]int) // of the groups, by holders and refusers
	for content, holders := range holdersOf {
		if holders == 0 {
			continue
		}
		sets := [2]int32{holders, refusersOf[content]}
		n, ok := numbers[sets]
		if !ok {
			// Refusers who are holders are not idle, so several pairs of sets can mean
			// one group.
			g := group{holders: holderSets.members(holders)}
			g.idle = slices.DeleteFunc(slices.Clone(p.sets.users[sets[1]]), func(user int) bool { return ascending.Contains(g.holders, user) })
			reduced := [2]int32{holders, p.sets.number(g.idle)}
			if n, ok = numbers[reduced]; !ok {
				n, groups = len(groups), append(groups, g)
			}
			numbers[sets], numbers[reduced] = n, n
		}
		groups[n].contents = append(groups[n].contents, int32(content))
	}
	return groups
}

// findHolders returns for each content the set of its holders, as a node of the trie.
func (m *merger) findHolders() (setTrie, []int32) {
	p, stale := m.plan, m.stale
	whole := make([][]int32, len(p.Users))
	for name, c := range p.roles {
		for _, user := range p.sets.users[c.holders] {
			whole[user] = append(whole[user], int32(name))
		}
	}
	sets, setOf := newSetTrie(), make([]int32, len(p.Contents))
	for user, inv := range m.inventories {
		hold := func(content int) { setOf[content] = sets.add(setOf[content], user) }
		for _, name := range whole[user] {
			for _, content := range p.ContentsOf(int(name)) {
				if content >= 0 {
					hold(int(content))
				}
			}
		}
		for ; len(stale) > 0 && stale[0].user == user; stale = stale[1:] {
			p.Match(stale[0].name, stale[0].Entry, func(_, content int) { hold(content) })
		}
		for _, piece := range inv.Loose {
			if content, ok := p.byKey()[piece]; ok {
				hold(int(content))
			}
		}
	}
	return sets, setOf
}

// markLost reports each file that has a content without holders as a problem, and makes
// all users refuse it. It stays among the names, since its other pieces may serve other
// files.
func (m *merger) markLost(holdersOf []int32) {
	p := m.plan
	everyone := p.sets.number(new(group).wanters(len(p.Users))) // an empty group is wanted by all
	for name := range p.Names {
		var runs [][2]int64
		contents := p.ContentsOf(name)
		for i, content := range contents {
			if content < 0 || holdersOf[content] != 0 {
				continue
			}
			offset, length := PieceAt(p.Names[name].Size, i)
			if i == 0 || contents[i-1] != Lost {
				runs = append(runs, [2]int64{offset})
			}
			contents[i], runs[len(runs)-1][1] = Lost, offset+int64(length)
		}
		if runs != nil {
			p.roles[name].refusers = everyone
			p.Problems = append(p.Problems, Problem{Path: p.Names[name].Path, Cause: lostCause(runs), Lost: runs})
		}
	}
}

// findRefusers returns for each content the users who refuse every name that has it, as a
// number in p.sets. Those of them who do not hold it are idle.
func (p *Plan) findRefusers() []int32 {
	setOf := slices.Repeat([]int32{-1}, len(p.Contents))
	var both []int
	for name, c := range p.roles {
		for _, content := range p.ContentsOf(name) {
			switch {
			case content < 0 || setOf[content] == c.refusers:
			case setOf[content] < 0:
				setOf[content] = c.refusers
			default:
				both = append(both[:0], p.sets.users[setOf[content]]...)
				both = slices.DeleteFunc(both, func(user int) bool { return !ascending.Contains(p.sets.users[c.refusers], user) })
				setOf[content] = p.sets.number(both)
			}
		}
	}
	return setOf
}
