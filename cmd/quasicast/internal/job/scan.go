package job

import (
	"context"
	"strings"
	"sync"

	"example.com/quasicast/internal/disk"
	"example.com/quasicast/internal/manifest"
	"example.com/quasicast/internal/parallel"
	"example.com/quasicast/internal/replica"
)

// List reads folders on different devices at the same time. Those on one device are read in
// turn, which spares a spinning disk the seeks.
func (g *localGroup) List(ctx context.Context, replicas []replica.Replica) (all []*manifest.Inventory, _ error) {
	for _, batch := range onePerDevice(replicas, func(r replica.Replica) uint64 { return deviceOf(g.dirOf[r.User()]) }) {
		inventories, users := make([]*manifest.Inventory, len(batch)), make([]string, len(batch))
		for i, r := range batch {
			users[i] = r.User()
		}
		follow := sumProgress(len(batch), g.stage("reading "+strings.Join(users, ", ")))
		err := parallel.For(ctx, len(batch), len(batch), func(ctx context.Context, i int) (err error) {
			inventories[i], err = batch[i].List(ctx, func(done, total int64) { follow(i, done, total) })
			return err
		})
		if err != nil {
			return nil, err
		}
		all = append(all, inventories...)
	}
	return all, nil
}

// onePerDevice divides items into as few batches as have no device twice.
func onePerDevice[T any](items []T, device func(T) uint64) (batches [][]T) {
	seen := make(map[uint64]int)
	for _, item := range items {
		d := device(item)
		if seen[d] == len(batches) {
			batches = append(batches, nil)
		}
		batches[seen[d]] = append(batches[seen[d]], item)
		seen[d]++
	}
	return batches
}

// deviceOf returns the device that holds a folder, or 0 if the folder cannot be opened.
// Listing the folder then reports the error.
func deviceOf(dir string) uint64 {
	d, err := disk.Open(dir)
	if err != nil {
		return 0
	}
	defer d.Close()
	info, _ := d.Stat(".")
	return info.Device
}

// sumProgress reports the progress of several parts as that of one.
func sumProgress(parts int, report func(done, total int64)) func(part int, done, total int64) {
	var mu sync.Mutex
	var sum [2]int64
	last := make([][2]int64, parts)
	return func(part int, done, total int64) {
		mu.Lock()
		defer mu.Unlock()
		sum = [2]int64{sum[0] + done - last[part][0], sum[1] + total - last[part][1]}
		last[part] = [2]int64{done, total}
		report(sum[0], sum[1])
	}
}
