package manifest

import (
	"encoding/binary"
	"errors"
	"math"
	"slices"

	"github.com/cespare/xxhash/v2"

	"example.com/quasicast/hypergraph"
)

// Before peers send their inventories, each sends a sketch of its own. From the sketches,
// ChooseBase picks the inventory that is most like the others. That one is sent whole,
// and the others as deltas against it; see delta.go.

// sketchSize is the number of hash functions in a sketch. Eight tell "nearly
// alike" from "hardly alike", which is all that is asked.
const sketchSize = 8

// A Sketch tells, in a few bytes, how large an inventory is and how much it has in common
// with another. It is a MinHash of the names and pieces. Two sketches agree in a position
// with a probability that is the size of their sets' intersection over that of their
// union. Its fields are sent in this order.
type Sketch struct {
	Items uint32 // how many hashes went into it
	Least [sketchSize]uint16
}

// SketchOf returns the sketch of an inventory.
func SketchOf(inv *Inventory) Sketch {
	var s Sketch
	least := slices.Repeat([]uint64{math.MaxUint64}, sketchSize)
	add := func(hash uint64) {
		s.Items++
		for i := range least {
			// An odd multiplier permutes the hashes, and each power of it in another way.
			hash *= 0x9e3779b97f4a7c15
			least[i] = min(least[i], hash)
		}
	}
	for i := range inv.Entries {
		add(xxhash.Sum64String(inv.Entries[i].Path))
		for _, piece := range inv.Entries[i].Pieces {
			add(piece.Hash)
		}
	}
	for _, piece := range inv.Loose {
		add(piece.Hash)
	}
	for _, name := range inv.Wants {
		add(xxhash.Sum64String(name))
	}
	for i := range least {
		s.Least[i] = uint16(least[i]) // the high bits of a minimum are all 0
	}
	return s
}

// Bytes returns the form that [ParseSketch] reads.
func (s Sketch) Bytes() []byte {
	data, _ := binary.Append(nil, binary.LittleEndian, s) // it fails only for a type of no fixed size
	return data
}

// ParseSketch reads what [Sketch.Bytes] returned.
func ParseSketch(data []byte) (s Sketch, err error) {
	if len(data) != binary.Size(s) {
		return s, errors.New("the sketch of an inventory has the wrong size")
	}
	_, err = binary.Decode(data, binary.LittleEndian, &s)
	return s, err
}

// shared estimates how many items two inventories have in common.
func (s Sketch) shared(o Sketch) float64 {
	same := 0.0
	for i := range s.Least {
		if s.Least[i] == o.Least[i] {
			same++
		}
	}
	a, b := float64(s.Items), float64(o.Items)
	return min(a, b, same/(sketchSize+same)*(a+b))
}

// Precedence returns each user's rank in the order in which the merge looks for a name's
// mode and time: first the source, if any, and then the users in a plan's order.
func Precedence(users []string, source string) ([]int, error) {
	placement, err := hypergraph.FromHolders(users, nil)
	if err != nil {
		return nil, err
	}
	place := make(map[string]int, len(users))
	for i, user := range placement.Users() {
		place[user] = i + 1
	}
	place[source] = 0
	places := make([]int, len(users))
	for i, user := range users {
		places[i] = place[user]
	}
	return places, nil
}

// ChooseBase returns the user whose inventory should be the base, or -1 if a base would
// cost more than it saves. places are the ranks from [Precedence]. copies is the cost of
// giving the base to all users, as a multiple of its size. Of the users that save nearly
// the most, it takes the first by rank, since those before the base must send their
// times.
func ChooseBase(sketches []Sketch, places []int, copies float64) int {
	const (
		perUser = 32 // the cost of the extra messages for each user, counted in items
		nearly  = 0.7
	)
	gains, best := make([]float64, len(sketches)), 0.0
	for base, s := range sketches {
		gains[base] = -copies*float64(s.Items) - perUser*float64(len(sketches))
		for user, o := range sketches {
			if user != base {
				gains[base] += s.shared(o)
			}
		}
		best = max(best, gains[base])
	}
	choice := -1
	for base, gain := range gains {
		if gain > 0 && gain >= nearly*best && (choice < 0 || places[base] < places[choice]) {
			choice = base
		}
	}
	return choice
}
