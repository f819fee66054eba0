package store_test

import (
	"bytes"
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"example.com/quasicast/codec"
	"example.com/quasicast/store"
)

// Two folders each get a file from the other.
func Example() {
	ctx := context.Background()
	top, err := os.MkdirTemp("", "example")
	check(err)
	defer os.RemoveAll(top)

	users := []string{"a", "b"}
	var inventories []*store.Inventory
	for _, user := range users {
		dir := filepath.Join(top, user)
		check(os.Mkdir(dir, 0o755))
		check(os.WriteFile(filepath.Join(dir, user+".txt"), []byte("from "+user), 0o644))
		inventory, err := store.ScanWith(ctx, dir, user, store.ScanOptions{})
		check(err)
		inventories = append(inventories, inventory)
	}
	plan, err := store.NewPlanWith(ctx, inventories, store.PlanOptions{})
	check(err)

	var channel bytes.Buffer
	var folders []*store.Folder
	for _, user := range users {
		folder, err := store.OpenWith(ctx, filepath.Join(top, user), user, plan, store.OpenOptions{})
		check(err)
		folders = append(folders, folder)
		encoder, err := codec.NewEncoder(plan.Code(), user, folder)
		check(err)
		check(encoder.Encode(ctx, func(packet []byte) error {
			_, err := channel.Write(packet)
			return err
		}))
	}
	for _, folder := range folders {
		decoder, err := codec.NewDecoder(plan.Code(), folder, codec.DecoderOptions{Spill: folder.Spill()})
		check(err)
		check(decoder.ReadPackets(ctx, bytes.NewReader(channel.Bytes())))
		check(folder.Finish(ctx))
		check(folder.Close())
	}

	data, err := os.ReadFile(filepath.Join(top, "a", "b.txt"))
	check(err)
	fmt.Println(string(data))
	// Output: from b
}

// Both copies of a file are damaged, in different places. Each has what the other lacks.
func ExampleNewPlanWith() {
	ctx := context.Background()
	top, err := os.MkdirTemp("", "example")
	check(err)
	defer os.RemoveAll(top)
	right := append(bytes.Repeat([]byte("1"), 64<<10), bytes.Repeat([]byte("2"), 64<<10)...)
	scan := func(user string, content []byte) *store.Inventory {
		check(os.Mkdir(filepath.Join(top, user), 0o755))
		check(os.WriteFile(filepath.Join(top, user, "image"), content, 0o644))
		inventory, err := store.ScanWith(ctx, filepath.Join(top, user), user, store.ScanOptions{SHA256: true})
		check(err)
		return inventory
	}
	reference := scan("reference", right)
	a := scan("a", bytes.Replace(right, []byte("1"), []byte("!"), 1))
	b := scan("b", bytes.Replace(right, []byte("2"), []byte("!"), 1))
	plan, err := store.NewPlanWith(ctx, []*store.Inventory{a, b}, store.PlanOptions{Reference: reference})
	check(err)
	fmt.Println(plan.Code().Broadcasts(), "broadcasts replace", plan.Replacements())

	// Each user consents to that, and holds the plan to its own copy of the reference.
	var folders []*store.Folder
	var channel bytes.Buffer
	for _, user := range plan.Code().Users() {
		folder, err := store.OpenWith(ctx, filepath.Join(top, user), user, plan, store.OpenOptions{Replace: true, Reference: reference})
		check(err)
		folders = append(folders, folder)
		encoder, err := codec.NewEncoder(plan.Code(), user, folder)
		check(err)
		check(encoder.Encode(ctx, func(packet []byte) error {
			_, err := channel.Write(packet)
			return err
		}))
	}
	for i, user := range plan.Code().Users() {
		decoder, err := codec.NewDecoder(plan.Code(), folders[i], codec.DecoderOptions{User: user})
		check(err)
		check(decoder.ReadPackets(ctx, bytes.NewReader(channel.Bytes())))
		check(folders[i].Finish(ctx))
		check(folders[i].Close())
		healed, err := os.ReadFile(filepath.Join(top, user, "image"))
		check(err)
		fmt.Println(user, "is healed:", bytes.Equal(healed, right))
	}
	// Output:
	// 2 broadcasts replace map[a:[image] b:[image]]
	// a is healed: true
	// b is healed: true
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
