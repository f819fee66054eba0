package hypergraph

import "strings"

// copyList collects (user, segment) pairs by name, in any order, within the limits.
type copyList struct {
	users, segments nameTable
	holder          []uint16 // by copy
	previous        []int32  // by copy: the segment's copy before this one, or -1
	latest          []int32  // by segment: its last copy
}

func newCopyList() *copyList {
	return &copyList{
		users:    nameTable{what: "user", limit: MaxUsers, numbers: map[string]int32{}},
		segments: nameTable{what: "segment", limit: MaxSegments, numbers: map[string]int32{}},
	}
}

// user returns the list's own number for a user, whom it adds if new.
func (l *copyList) user(name string) (int, error) { return l.users.number(name) }

// add records that a user holds a segment.
func (l *copyList) add(user int, segment string) error {
	s, err := l.segments.number(segment)
	if err != nil {
		return err
	}
	if len(l.holder) == MaxCopies {
		return tooMany("copies of segments", MaxCopies)
	}
	if s == len(l.latest) {
		l.latest = append(l.latest, -1)
	}
	l.previous = append(l.previous, l.latest[s])
	l.latest[s] = int32(len(l.holder))
	l.holder = append(l.holder, uint16(user))
	return nil
}

func (l *copyList) placement() (*Placement, error) {
	if err := checkSize(int64(len(l.users.names)), 0, 0); err != nil {
		return nil, err
	}
	users, userPlace := sortNames(l.users.names)
	segments, segmentPlace := sortNames(l.segments.names)
	latest := make([]int32, len(segments))
	for s, c := range l.latest {
		latest[segmentPlace[s]] = c
	}
	p := assemble(users, len(segments), func(s int, set []int) []int {
		for c := latest[s]; c >= 0; c = l.previous[c] {
			set = append(set, userPlace[l.holder[c]])
		}
		return set
	})
	p.segmentName = func(s int) string { return segments[s] }
	return p, nil
}

// nameTable numbers names in order of first appearance.
type nameTable struct {
	what    string
	limit   int
	names   []string
	numbers map[string]int32
	vet     func(name string) error // if set, it may refuse a new name
}

func (t *nameTable) has(name string) bool {
	_, ok := t.numbers[name]
	return ok
}

func (t *nameTable) number(name string) (int, error) {
	if i, ok := t.numbers[name]; ok {
		return int(i), nil
	}
	if name == "" {
		return 0, invalidf("a %s has an empty name", t.what)
	}
	if len(t.names) == t.limit {
		return 0, tooMany(t.what+"s", t.limit)
	}
	if t.vet != nil {
		if err := t.vet(name); err != nil {
			return 0, err
		}
	}
	name = strings.Clone(name) // or it would keep alive the text that it was cut from
	t.numbers[name] = int32(len(t.names))
	t.names = append(t.names, name)
	return len(t.names) - 1, nil
}
