package hypergraph

import "slices"

// WithUsers returns the placement with further users, who hold nothing. Names that
// it has already are ignored. Segments keep their numbers and names, while users are
// renumbered in canonical order.
func (p *Placement) WithUsers(names []string) (*Placement, error) {
	users := slices.Concat(p.users, names)
	slices.SortFunc(users, compareNames)
	if users = slices.Compact(users); len(users) == len(p.users) {
		return p, nil
	}
	if err := checkSize(int64(len(users)), 0, 0); err != nil {
		return nil, err
	}
	if users[0] == "" {
		return nil, invalidf("a user has an empty name")
	}
	numbers := make([]int, len(p.users))
	for v, name := range p.users {
		numbers[v], _ = slices.BinarySearchFunc(users, name, compareNames)
	}
	wider := assemble(users, p.NumSegments(), func(s int, set []int) []int {
		for _, v := range p.Holders(s) {
			set = append(set, numbers[v])
		}
		return set
	})
	wider.segmentName = p.segmentName
	return wider, nil
}
