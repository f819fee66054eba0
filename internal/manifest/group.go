package manifest

import "slices"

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
		if !has(g.holders, user) && !has(g.idle, user) {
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
	m.markLost(func(content int32) bool { return holdersOf[content] == 0 })
	m.cancelUnsafeOverwrites()
	members := make(map[int32][]int)
	for _, set := range holdersOf {
		if _, ok := members[set]; !ok {
			members[set] = holderSets.members(set)
		}
	}
	idleSets, idleOf := p.findIdle(func(content, user int) bool { return has(members[holdersOf[content]], user) })
	var groups []group
	numbers := make(map[[2]int32]int)
	for content, holders := range holdersOf {
		if holders == 0 {
			continue
		}
		sets := [2]int32{holders, idleOf[content]}
		n, ok := numbers[sets]
		if !ok {
			n = len(groups)
			numbers[sets], groups = n, append(groups, group{holders: members[holders], idle: idleSets.members(sets[1])})
		}
		groups[n].contents = append(groups[n].contents, int32(content))
	}
	return groups
}

// findHolders returns for each content the set of its holders, as a node of the trie.
func (m *merger) findHolders() (setTrie, []int32) {
	p := m.plan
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
		for _, stale := range m.stale[user] {
			p.Match(stale.name, stale.Entry, func(_, content int) { hold(content) })
		}
		for _, piece := range inv.Loose {
			if content, ok := p.byKey()[piece]; ok {
				hold(int(content))
			}
		}
	}
	return sets, setOf
}

// markLost reports each file that has a lost content as a problem, and makes all users
// refuse it. It stays among the names, since its other pieces may serve other files.
func (m *merger) markLost(lost func(content int32) bool) {
	p, everyone := m.plan, int32(-1)
	for name := range p.Names {
		var runs [][2]int64
		contents := p.ContentsOf(name)
		for i, content := range contents {
			if content < 0 || !lost(content) {
				continue
			}
			offset, length := PieceAt(p.Names[name].Size, i)
			if i == 0 || contents[i-1] != Lost {
				runs = append(runs, [2]int64{offset})
			}
			contents[i], runs[len(runs)-1][1] = Lost, offset+int64(length)
		}
		if runs == nil {
			continue
		}
		if everyone < 0 {
			everyone = p.sets.number(new(group).wanters(len(p.Users))) // an empty group is wanted by all
		}
		p.roles[name].refusers = everyone
		p.Problems = append(p.Problems, Problem{Path: p.Names[name].Path, Cause: lostCause(runs), Lost: runs})
	}
}

// findIdle returns for each content the set of users who neither hold it nor take a name
// that has it. Only a user who refuses some name can be among them.
func (p *Plan) findIdle(holds func(content, user int) bool) (setTrie, []int32) {
	refuses := make([]bool, len(p.Users))
	seen := make([]bool, len(p.sets.users))
	for _, c := range p.roles {
		if !seen[c.refusers] {
			seen[c.refusers] = true
			for _, user := range p.sets.users[c.refusers] {
				refuses[user] = true
			}
		}
	}
	sets, setOf := newSetTrie(), make([]int32, len(p.Contents))
	if !slices.Contains(refuses, true) {
		return sets, setOf
	}
	wanted := make([]bool, len(p.Contents))
	for user := range p.Users {
		if !refuses[user] {
			continue
		}
		clear(wanted)
		for name := range p.Names {
			if !p.Takes(user, name) {
				continue
			}
			for _, content := range p.ContentsOf(name) {
				if content >= 0 {
					wanted[content] = true
				}
			}
		}
		for content := range wanted {
			if !wanted[content] && !holds(content, user) {
				setOf[content] = sets.add(setOf[content], user)
			}
		}
	}
	return sets, setOf
}
