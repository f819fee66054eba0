package hypergraph

import (
	"slices"

	"example.com/quasicast/internal/ascending"
)

// A Walk is a sequence of users and edges in turn: Edges[i] leads from Users[i] to
// Users[i+1]. A single user is a walk of no edges.
type Walk struct {
	Users []int
	Edges []int
}

// IsWalk reports whether each edge of w contains the users before and after it. It and
// the other tests of a Walk are false for numbers out of range.
func (h *Hypergraph) IsWalk(w Walk) bool {
	if len(w.Users) != len(w.Edges)+1 || !ascending.Contains(h.users, w.Users[0]) {
		return false
	}
	for i, e := range w.Edges {
		if e < 0 || e >= len(h.edges) {
			return false
		}
		if users := h.edges[e].Users; !ascending.Contains(users, w.Users[i]) || !ascending.Contains(users, w.Users[i+1]) {
			return false
		}
	}
	return true
}

// IsPath reports whether w is a walk that repeats no edge and no user. As in the paper,
// a cycle counts as a path too.
func (h *Hypergraph) IsPath(w Walk) bool {
	return h.IsWalk(w) && distinct(w.Edges) && distinct(w.Users) || h.IsCycle(w)
}

// IsCycle reports whether w is a walk of two edges or more that ends where it began,
// and repeats no edge and no other user.
func (h *Hypergraph) IsCycle(w Walk) bool {
	n := len(w.Edges)
	return n >= 2 && h.IsWalk(w) && w.Users[0] == w.Users[n] && distinct(w.Edges) && distinct(w.Users[1:])
}

// IsLoosePath reports whether w is a path in which consecutive edges share only the user
// between them, and other edges share none.
func (h *Hypergraph) IsLoosePath(w Walk) bool {
	if !h.IsPath(w) {
		return false
	}
	seen := map[int]bool{}
	for i, e := range w.Edges {
		for _, v := range h.edges[e].Users {
			if seen[v] && v != w.Users[i] {
				return false
			}
			seen[v] = true
		}
	}
	return true
}

// Path returns a path with the fewest edges from one user to another, or false if there
// is none. In a tree it is the only path, and it is loose.
func (h *Hypergraph) Path(from, to int) (Walk, bool) {
	if !ascending.Contains(h.users, from) || !ascending.Contains(h.users, to) {
		return Walk{}, false
	}
	// The search runs backwards, so that its steps lead forwards.
	type step struct{ edge, user int }
	next, crossed := map[int]step{to: {}}, make([]bool, len(h.edges))
	for queue := []int{to}; len(queue) > 0; queue = queue[1:] {
		v := queue[0]
		if v == from {
			w := Walk{Users: []int{from}}
			for ; v != to; v = next[v].user {
				w.Edges, w.Users = append(w.Edges, next[v].edge), append(w.Users, next[v].user)
			}
			return w, true
		}
		for _, e := range h.edgesAt()[v] {
			if crossed[e] {
				continue
			}
			crossed[e] = true
			for _, u := range h.edges[e].Users {
				if _, reached := next[u]; !reached {
					next[u] = step{int(e), v}
					queue = append(queue, u)
				}
			}
		}
	}
	return Walk{}, false
}

func distinct(numbers []int) bool { return len(asSet(slices.Clone(numbers))) == len(numbers) }
