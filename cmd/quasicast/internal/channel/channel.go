// Package channel runs a plan among users in one process, over a broadcast
// channel that may lose packets. Each user has an encoder and a decoder on its
// own store, and learns of the others through packets alone.
package channel

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"time"

	"example.com/quasicast/codec"
	"example.com/quasicast/internal/endpoint"
	"example.com/quasicast/internal/parallel"
)

const (
	// batchSize is how many bytes of packets are made before the users decode them.
	batchSize = 4 << 20
	// decodersAtOnce bounds the memory of blocks that are being solved.
	decodersAtOnce = 4
	// waitingMemory is each decoder's memory for packets that it cannot solve yet. It holds a
	// block of 255 packets of 64 KiB.
	waitingMemory = 17 << 20
)

// A User is one end of the channel.
type User struct {
	Store codec.Store
	Spill codec.Spill // may be nil
}

// Options describe the channel.
type Options struct {
	// Loss is the chance that a receiver misses a packet, independent of all else.
	Loss float64
	Seed uint64
	// Progress, if not nil, gets the number of planned packets sent so far.
	Progress func(done, total int64)
	// Times, if not nil, has the times of the run added to it.
	Times *Times
}

// Times say how long the phases of an exchange took. Encode and Decode are sums over the users.
type Times struct{ Plan, Encode, Decode time.Duration }

// A member is the state of one user during a run.
type member struct {
	*endpoint.User
	name       string
	random     *rand.Rand   // decides which packets it loses
	queue      []sentPacket // encoded, and not yet in the batch
	decodeTime time.Duration
}

// A sentPacket is the packet at data[start:end] of its channel.
type sentPacket struct{ start, end, sender, block int }

// A channel moves packets in batches. Each user encodes its packets for a range of blocks into
// data. These join the batch in the plan's order, and then all users decode the batch.
type channel struct {
	Options
	plan    *codec.Plan
	members []member
	data    []byte
	batch   []sentPacket
}

// Run gives every user the segments that it wants. The users and the stats are in the plan's
// order. A segment that cannot be read or written is no error: it is among the faults in the
// stats, and only the packets and segments that depend on it are lost.
func Run(ctx context.Context, plan *codec.Plan, users []User, opts Options) ([]endpoint.Stats, error) {
	opts.Times = cmp.Or(opts.Times, new(Times))
	c := &channel{Options: opts, plan: plan, members: make([]member, len(users))}
	for i, user := range users {
		m := &c.members[i]
		m.name, m.random = plan.Users()[i], rand.New(rand.NewPCG(opts.Seed, uint64(i)))
		var err error
		if m.User, err = endpoint.New(ctx, plan, m.name, user.Store, endpoint.Options{Spill: user.Spill, Memory: waitingMemory, Workers: 1}); err != nil {
			return nil, err
		}
	}
	err := c.exchange(ctx)
	stats := make([]endpoint.Stats, len(users))
	for i, m := range c.members {
		stats[i] = m.Stats()
		c.Times.Decode += m.decodeTime
	}
	return stats, cmp.Or(ctx.Err(), err)
}

// exchange sends the planned packets and then repairs. Whole blocks go out
// together, so that few packets wait at any user.
func (c *channel) exchange(ctx context.Context) error {
	var sent int64
	var order []sentPacket // the senders of each block in the plan's order; start and end are not set
	for from, to, blocks := 0, 0, len(c.plan.Blocks()); from < blocks; from = to {
		order = order[:0]
		var size int64
		for ; to < blocks && size < batchSize; to++ {
			for _, share := range c.plan.Shares(to) {
				order = append(order, sentPacket{sender: share.Sender, block: to})
				size, sent = size+share.Bytes, sent+int64(share.Packets)
			}
		}
		c.data = slices.Grow(c.data, int(min(size, 1<<30)))
		for user := range c.members {
			if err := c.send(user, func(emit func(int, []byte) error) error { return c.members[user].Send(ctx, from, to, emit) }); err != nil {
				return err
			}
		}
		for _, share := range order {
			c.broadcast(share.sender, share.block)
		}
		if err := c.deliver(ctx); err != nil {
			return err
		}
		if c.Progress != nil {
			c.Progress(sent, int64(c.plan.Broadcasts()))
		}
	}
	return c.repair(ctx)
}

// repair answers the users' needs in rounds, until nothing is left to send.
func (c *channel) repair(ctx context.Context) error {
	for {
		var needs []codec.Need
		for _, m := range c.members {
			if !m.Done() {
				needs = append(needs, m.Need())
			}
		}
		sent := 0
		for user := 0; user < len(c.members) && len(needs) > 0; user++ {
			err := c.send(user, func(emit func(int, []byte) error) error {
				return c.members[user].Repair(ctx, needs, func(packet []byte) error { return emit(0, packet) })
			})
			if err != nil {
				return err
			}
			c.broadcast(user, 0)
			sent += len(c.batch)
			if err := c.deliver(ctx); err != nil {
				return err
			}
		}
		// Without loss, one round does all that repair can.
		if sent == 0 || c.Loss == 0 {
			return nil
		}
	}
}

// send adds to a user's queue what encode emits.
func (c *channel) send(user int, encode func(emit func(block int, packet []byte) error) error) error {
	defer addTime(&c.Times.Encode, time.Now())
	m := &c.members[user]
	err := encode(func(block int, packet []byte) error {
		m.queue = append(m.queue, sentPacket{len(c.data), len(c.data) + len(packet), user, block})
		c.data = append(c.data, packet...)
		return nil
	})
	if err != nil {
		return fmt.Errorf("user %q: %w", m.name, err)
	}
	return nil
}

// broadcast moves a user's packets for one block from its queue to the batch.
func (c *channel) broadcast(user, block int) {
	m := &c.members[user]
	for len(m.queue) > 0 && m.queue[0].block == block {
		c.batch, m.queue = append(c.batch, m.queue[0]), m.queue[1:]
	}
}

// deliver has every user decode the batch, and empties it.
func (c *channel) deliver(ctx context.Context) error {
	if len(c.batch) == 0 {
		return nil
	}
	err := parallel.For(ctx, len(c.members), min(runtime.GOMAXPROCS(0), decodersAtOnce), c.receive)
	c.data, c.batch = c.data[:0], c.batch[:0]
	return err
}

// receive gives a user the packets of the batch that it did not send and does not lose.
func (c *channel) receive(_ context.Context, user int) error {
	m := &c.members[user]
	defer addTime(&m.decodeTime, time.Now())
	received := make([][]byte, 0, len(c.batch))
	for _, p := range c.batch {
		if p.sender != user && m.random.Float64() >= c.Loss {
			received = append(received, c.data[p.start:p.end])
		}
	}
	err := m.Deliver(received...)
	if err == nil {
		err = m.Flush()
	}
	if err != nil {
		return fmt.Errorf("user %q: %w", m.name, err)
	}
	return nil
}

// addTime adds the time since start to a total.
func addTime(total *time.Duration, start time.Time) { *total += time.Since(start) }
