package search

import "example.com/quasicast/internal/reuse"

// An Incidence lists for each user the edges that it holds, by their indices in a
// pool. The zero value is ready to be loaded.
//
// Where most users hold most edges, the full lists are long and a flow looks at few of
// them. So loading only sorts the graph's short lists by user, and a user's full list
// is built from them when it is first needed.
type Incidence struct {
	edges  [][]int32 // by user; nil until it is built
	copies int       // the lengths of all lists, built or not

	listed   [][]int32 // by user, the edges whose short lists name it
	inverted []int32   // the edges whose short lists name those who lack them
	degree   []int32
	arena    []int32 // the memory of listed
	built    []int32 // the memory of the lists that are not those in listed
}

// Load starts on a pool, in the memory of the last.
func (in *Incidence) Load(g *Graph, p Pool) {
	in.edges, in.listed = reuse.Zeroed(in.edges, g.Users), reuse.Zeroed(in.listed, g.Users)
	in.degree, in.inverted, in.built, in.copies = reuse.Zeroed(in.degree, g.Users), in.inverted[:0], in.built[:0], 0
	total := 0
	for i, s := range p {
		users, lack := g.shortList(s)
		if lack {
			in.inverted = append(in.inverted, int32(i))
		}
		total, in.copies = total+len(users), in.copies+int(g.shortLists[s.Edge].holders)
		for _, v := range users {
			in.degree[v]++
		}
	}
	in.arena = reuse.Zeroed(in.arena, total)
	rest := in.arena
	for v, n := range in.degree {
		in.listed[v], rest = rest[:0:n], rest[n:]
	}
	for i, s := range p {
		users, _ := g.shortList(s)
		for _, v := range users {
			in.listed[v] = append(in.listed[v], int32(i))
		}
	}
	if len(in.inverted) == 0 {
		copy(in.edges, in.listed)
	}
}

// Of returns the edges of a user, ascending.
func (in *Incidence) Of(user int) []int32 {
	if in.edges[user] == nil {
		in.build(user)
	}
	return in.edges[user]
}

// build lists the edges that a user holds: those that are either inverted or name the
// user, but not both.
func (in *Incidence) build(user int) {
	inverted, listed := in.inverted, in.listed[user]
	if most := len(inverted) + len(listed) + 1; cap(in.built)-len(in.built) < most {
		in.built = make([]int32, 0, max(most, 2*cap(in.built)))
	}
	list := in.built[len(in.built):]
	for _, i := range listed {
		n := 0
		for n < len(inverted) && inverted[n] < i {
			n++
		}
		if list = append(list, inverted[:n]...); n < len(inverted) && inverted[n] == i {
			n++
		} else {
			list = append(list, i)
		}
		inverted = inverted[n:]
	}
	list = append(list, inverted...)
	in.edges[user], in.built = list[:len(list):len(list)], in.built[:len(in.built)+len(list)]
}
