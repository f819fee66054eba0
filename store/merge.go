package store

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
)

// A catalog is the union of several folders.
type catalog struct {
	entries []entry // files and folders
	// groups are the distinct sets of holders, each in ascending order, and
	// groupOf has each entry's.
	groups  [][]int
	groupOf []int32
}

// merge joins inventories, the one at index i being user i's. Where users agree
// on a file's bytes, the first of them gives its permission bits and time.
func merge(inventories []*Inventory) (*catalog, error) {
	type holding struct {
		*entry
		user int
	}
	var all []holding
	for user, inv := range inventories {
		for i := range inv.entries {
			all = append(all, holding{&inv.entries[i], user})
		}
	}
	slices.SortFunc(all, func(a, b holding) int {
		if c := strings.Compare(a.path, b.path); c != 0 {
			return c
		}
		return a.user - b.user
	})

	c := new(catalog)
	groups := make(map[string]int32)
	var conflict *ConflictError
	var holders []int
	var key []byte
	for len(all) > 0 {
		first := all[0]
		holders, key = holders[:0], key[:0]
		detail := ""
		for ; len(all) > 0 && all[0].path == first.path; all = all[1:] {
			h := all[0]
			holders, key = append(holders, h.user), binary.AppendUvarint(key, uint64(h.user))
			if detail == "" {
				detail = difference(inventories[first.user].user, first.entry, inventories[h.user].user, h.entry)
			}
		}
		switch {
		case detail != "" && conflict == nil:
			conflict = &ConflictError{Path: first.path, Detail: detail}
		case detail != "":
			conflict.Others++
		case first.kind != kindSkipped:
			group, ok := groups[string(key)]
			if !ok {
				group = int32(len(c.groups))
				groups[string(key)] = group
				c.groups = append(c.groups, slices.Clone(holders))
			}
			c.entries, c.groupOf = append(c.entries, *first.entry), append(c.groupOf, group)
		}
	}
	if conflict != nil {
		return nil, conflict
	}
	if err := checkEntries(c.entries); err != nil {
		return nil, fmt.Errorf("store: in all inventories together: %w", err)
	}
	return c, nil
}

// difference says how two users' entries for one path differ, if they do.
func difference(userA string, a *entry, userB string, b *entry) string {
	switch {
	case a.kind != b.kind:
		return fmt.Sprintf("%q has %v and %q has %v", userA, a.kind, userB, b.kind)
	case a.size != b.size || !slices.Equal(a.hashes, b.hashes):
		return fmt.Sprintf("%q and %q have different contents (%d and %d bytes)", userA, userB, a.size, b.size)
	}
	return ""
}

// holders returns the users who have an entry.
func (c *catalog) holders(entry int) []int { return c.groups[c.groupOf[entry]] }
