package codec_test

import (
	"bytes"
	"context"
	"fmt"

	"example.com/quasicast/codec"
	"example.com/quasicast/dbqt"
	"example.com/quasicast/hypergraph"
)

// Users a and b each want the other's segment, and a server holds both. Only b
// wants a third. Each packet goes to those who can use it.
func ExamplePlan_PacketReceivers() {
	ctx := context.Background()
	users := []string{"a", "b", "server"}
	segments := [][]byte{[]byte("one"), []byte("two"), []byte("six")}
	holders, wanters := [][]int{{0, 2}, {1, 2}, {2}}, [][]int{{1}, {0}, {1}} // by segment

	placement, err := hypergraph.FromHolders(users, holders)
	check(err)
	plan, err := dbqt.PlanJob(ctx, dbqt.Job{Placement: placement, Wants: wanters}, dbqt.Options{})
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

	inboxes := make([][][]byte, len(users))
	for block := range plan.Blocks() {
		for _, share := range plan.Shares(block) {
			encoder, err := codec.NewEncoder(plan, users[share.Sender], &stores[share.Sender])
			check(err)
			check(encoder.EncodeBlock(block, func(packet []byte) error {
				receivers, err := plan.PacketReceivers(packet)
				for _, user := range receivers {
					inboxes[user] = append(inboxes[user], bytes.Clone(packet))
				}
				return err
			}))
		}
	}
	for user, name := range users {
		decoder, err := codec.NewDecoder(plan, &stores[user], codec.DecoderOptions{User: name})
		check(err)
		check(decoder.AddBatch(ctx, inboxes[user]))
		fmt.Printf("%s hears %d of %d, holds %d, done: %v\n",
			name, len(inboxes[user]), plan.Broadcasts(), decoder.Progress().Segments, decoder.Done())
	}
	// Output:
	// a hears 1 of 2, holds 2, done: true
	// b hears 2 of 2, holds 3, done: true
	// server hears 0 of 2, holds 3, done: true
}
