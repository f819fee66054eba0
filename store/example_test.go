package store_test

import (
	"bytes"
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"example.com/quasicast/codec"
	"example.com/quasicast/dbqt"
	"example.com/quasicast/store"
)

// Two folders trade a file each.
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
		inventory, err := store.Scan(ctx, dir, user, nil)
		check(err)
		inventories = append(inventories, inventory)
	}
	plan, err := store.NewPlan(ctx, inventories, dbqt.Options{})
	check(err)

	var channel bytes.Buffer
	var folders []*store.Folder
	for _, user := range users {
		folder, err := store.Open(ctx, filepath.Join(top, user), user, plan)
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

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
