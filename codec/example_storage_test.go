package codec_test

import (
	"bytes"
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"example.com/quasicast/codec"
	"example.com/quasicast/dbqt"
	"example.com/quasicast/hypergraph"
)

const pageSize, pages = 4096, 300

// A volume is a store of our own: pages in one slice, and which are valid.
type volume struct {
	data  [pages * pageSize]byte
	valid [pages]atomic.Bool
}

func (v *volume) Has(page int) bool { return v.valid[page].Load() }

func (v *volume) Read(page int, _ []byte) ([]byte, error) {
	return v.data[page*pageSize:][:pageSize], nil // our own memory: no copy
}

// Lend is optional. No one looks at a page before Write has made it valid.
func (v *volume) Lend(page, size int) []byte { return v.data[page*pageSize:][:size] }

func (v *volume) Write(page int, data []byte) error {
	copy(v.data[page*pageSize:], data) // free if data is what Lend gave
	v.valid[page].Store(true)
	return nil
}

// Four nodes complete their volumes over a channel that loses packets.
func Example_storage() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel() // planning, encoding and repair stop when ctx ends

	nodes := []string{"n1", "n2", "n3", "n4"}
	volumes := make([]volume, len(nodes))
	holders, digests := make([][]int, pages), make([]codec.Digest, pages)
	for page := range pages {
		data := bytes.Repeat([]byte{byte(page), byte(page >> 8)}, pageSize/2)
		digests[page] = codec.Sum(data)
		holders[page] = []int{page % 4, (page + 1) % 4, (page + 2) % 4}
		for _, node := range holders[page] {
			check(volumes[node].Write(page, data))
		}
	}
	placement, err := hypergraph.FromHolders(nodes, holders)
	check(err)
	plan, err := dbqt.PlanJob(ctx, dbqt.Job{Placement: placement}, dbqt.Options{})
	check(err)
	plan, err = plan.WithDigests(digests) // ship plan.MarshalBinary() to every node
	check(err)

	encoders, decoders := make([]*codec.Encoder, len(nodes)), make([]*codec.Decoder, len(nodes))
	for i, name := range nodes {
		encoders[i], err = codec.NewEncoder(plan, name, &volumes[i])
		check(err)
		decoders[i], err = codec.NewDecoder(plan, &volumes[i], codec.DecoderOptions{
			Progress: func(p codec.Progress) {
				if i == 0 && p.Segments == p.Total {
					fmt.Printf("%s has all %d pages\n", name, p.Total)
				}
			},
		})
		check(err)
	}
	sent := 0
	broadcast := func(packet []byte) error {
		sent++
		for i, decoder := range decoders {
			if (sent+i)%10 == 0 {
				continue // each node misses another tenth
			}
			if _, err := decoder.Add(packet); err != nil {
				return err
			}
		}
		return nil
	}
	for _, encoder := range encoders {
		check(encoder.Encode(ctx, broadcast))
	}
	for {
		var needs []codec.Need // each travels as need.MarshalBinary()
		for _, decoder := range decoders {
			if need := decoder.Need(); !need.Empty() {
				needs = append(needs, need)
			}
		}
		if needs == nil {
			break
		}
		for _, encoder := range encoders {
			check(encoder.Repair(ctx, needs, broadcast))
		}
	}
	fmt.Println(plan.Broadcasts(), "planned broadcasts for", pages, "pages")
	fmt.Println("volumes are equal:", volumes[0].data == volumes[3].data && decoders[1].Done() && decoders[2].Done())
	// Output:
	// n1 has all 300 pages
	// 100 planned broadcasts for 300 pages
	// volumes are equal: true
}
