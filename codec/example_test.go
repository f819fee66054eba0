package codec_test

import (
	"context"
	"fmt"
	"log"

	"example.com/quasicast/codec"
	"example.com/quasicast/dbqt"
	"example.com/quasicast/hypergraph"
)

// Three users each lack one of three segments. Two broadcasts serve them all.
func Example() {
	ctx := context.Background()
	users := []string{"a", "b", "c"}
	segments := [][]byte{[]byte("one"), []byte("two"), []byte("three")}
	holders := [][]int{{0, 1}, {1, 2}, {0, 2}} // by segment

	placement, err := hypergraph.FromHolders(users, holders)
	check(err)
	plan, err := dbqt.Plan(ctx, placement, dbqt.Options{})
	check(err)
	stores := make([]codec.MemoryStore, len(users))
	digests := make([]codec.Digest, len(segments))
	for s, data := range segments {
		digests[s] = codec.Sum(data)
		for _, user := range holders[s] {
			check(stores[user].Write(s, data))
		}
	}
	plan, err = plan.WithDigests(digests)
	check(err)

	decoder, err := codec.NewDecoder(plan, &stores[0], codec.DecoderOptions{}) // a listens
	check(err)
	for user, name := range users {
		encoder, err := codec.NewEncoder(plan, name, &stores[user])
		check(err)
		check(encoder.Encode(ctx, func(packet []byte) error { // your channel goes here
			_, err := decoder.Add(packet)
			return err
		}))
	}
	fmt.Printf("after %d broadcasts, a has %q\n", plan.Broadcasts(), stores[0].Segment(1))
	// Output: after 2 broadcasts, a has "two"
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
