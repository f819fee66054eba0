// Package holdings collects who holds what, by name and within limits. It is what
// package hypergraph and its file readers have in common.
package holdings

import (
	"iter"
	"strings"
)

// A List collects copies, which are pairs of a user and a segment, in any order.
type List struct {
	Users, Segments *Names

	limit    int      // of copies
	holder   []uint16 // by copy
	previous []int32  // by copy: the segment's copy before this one, or -1
	latest   []int32  // by segment: its last copy
}

// NewList returns an empty list. The limit of users must be below 2^16, and the others below 2^31.
func NewList(limits Limits) *List {
	return &List{Users: NewNames("user", limits.Users), Segments: NewNames("segment", limits.Segments), limit: limits.Copies}
}

// Add records that the user with this number holds a segment, and returns the segment's number.
func (l *List) Add(user int, segment string) (int, error) {
	s, err := l.Segments.Number(segment)
	if err != nil {
		return 0, err
	}
	if len(l.holder) == l.limit {
		return 0, TooMany("copies of segments", l.limit)
	}
	if s == len(l.latest) {
		l.latest = append(l.latest, -1)
	}
	l.previous = append(l.previous, l.latest[s])
	l.latest[s] = int32(len(l.holder))
	l.holder = append(l.holder, uint16(user))
	return s, nil
}

// Holders yields the users who hold a segment, each as often as it was added.
func (l *List) Holders(segment int) iter.Seq[int] {
	return func(yield func(int) bool) {
		for c := l.latest[segment]; c >= 0 && yield(int(l.holder[c])); {
			c = l.previous[c]
		}
	}
}

// Counts returns the number of segments that each user holds, and of users who hold each segment.
func (l *List) Counts() (byUser, bySegment []int32) {
	byUser, bySegment = make([]int32, len(l.Users.All)), make([]int32, len(l.latest))
	counted := make([]int, len(byUser)) // by user: 1 more than the last segment counted for it
	for s := range l.latest {
		for user := range l.Holders(s) {
			if counted[user] <= s {
				counted[user] = s + 1
				byUser[user]++
				bySegment[s]++
			}
		}
	}
	return byUser, bySegment
}

// Names numbers names from 0, in order of first appearance.
type Names struct {
	What string   // what is named, for messages
	All  []string // by number
	// Validate, if set, sees each new name before it is added, and may refuse it.
	Validate func(name string) error

	limit   int
	numbers map[string]int32
}

// NewNames returns a table for at most limit names.
func NewNames(what string, limit int) *Names {
	return &Names{What: what, limit: limit, numbers: map[string]int32{}}
}

// Find returns the number of a name, if it has one.
func (t *Names) Find(name string) (number int, ok bool) {
	i, ok := t.numbers[name]
	return int(i), ok
}

// Has reports whether a name has a number.
func (t *Names) Has(name string) bool {
	_, ok := t.numbers[name]
	return ok
}

// Number returns the number of a name, which it adds if it is new.
func (t *Names) Number(name string) (int, error) {
	if i, ok := t.Find(name); ok {
		return i, nil
	}
	if name == "" {
		return 0, Invalidf("a %s has an empty name", t.What)
	}
	if len(t.All) == t.limit {
		return 0, TooMany(t.What+"s", t.limit)
	}
	if t.Validate != nil {
		if err := t.Validate(name); err != nil {
			return 0, err
		}
	}
	name = strings.Clone(name) // or it would keep alive the text that it was cut from
	t.numbers[name] = int32(len(t.All))
	t.All = append(t.All, name)
	return len(t.All) - 1, nil
}
