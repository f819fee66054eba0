package manifest

import (
	"encoding/binary"
	"slices"
)

// A plan has a set of users for each name and each content, but few of these sets are
// distinct. Both types here store each distinct set once, and refer to it by a number.

// A setTable numbers distinct sets of users, each of which is in ascending order.
type setTable struct {
	users   [][]int          // by the number of the set
	numbers map[string]int32 // by the set's users as varints
	key     []byte           // a buffer for such a key
}

// number returns the number of a set. If the set is new, it stores a copy.
func (t *setTable) number(set []int) int32 {
	t.key = t.key[:0]
	for _, user := range set {
		t.key = binary.AppendUvarint(t.key, uint64(user))
	}
	n, ok := t.numbers[string(t.key)]
	if !ok {
		if t.numbers == nil {
			t.numbers = make(map[string]int32)
		}
		n = int32(len(t.users))
		t.numbers[string(t.key)], t.users = n, append(t.users, slices.Clone(set))
	}
	return n
}

// A setTrie grows many sets at once, when the users come in ascending order. A
// set is a node, which adds its largest user to its parent. Equal sets are one
// node, and adding a user takes constant time.
type setTrie []setNode

type setNode struct {
	parent, user int32
	// child is the latest node that has this one as its parent. Earlier children add
	// smaller users, which no later call can ask for.
	child int32
}

// newSetTrie returns a trie whose node 0 is the empty set.
func newSetTrie() setTrie { return setTrie{{user: -1}} }

// add returns the node of a set with one more user. No earlier call may have added a
// larger user to any set.
func (t *setTrie) add(set int32, user int) int32 {
	nodes := *t
	switch child := nodes[set].child; {
	case int(nodes[set].user) == user:
		return set
	case int(nodes[child].user) == user:
		return child
	}
	nodes[set].child = int32(len(nodes))
	*t = append(*t, setNode{parent: set, user: int32(user)})
	return int32(len(nodes))
}

func (t setTrie) members(set int32) []int {
	var users []int
	for ; set != 0; set = t[set].parent {
		users = append(users, int(t[set].user))
	}
	slices.Reverse(users)
	return users
}
