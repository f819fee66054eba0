package codec

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"
)

// How the decoder works
//
// Each packet is one row of a block: a linear combination of the block's segments. The
// decoder lets packets wait in their block, and follows the rank of their
// coefficients. When that rank equals the number of segments that the store lacks, a
// matrix product or an FFT gives the wanted ones (equations.go). Blocks may share segments, so storing a
// segment can bring another block to full rank.
//
// There are three layers:
//
//	decoderState  state.go  what is known: segments, blocks, waiting packets.
//	                        Used only under Decoder.mu. It cannot reach the store.
//	job           solve.go  the work on bytes: read, multiply, verify, write.
//	                        Runs without the lock, and never touches the state.
//	decodeCall    call.go   connects the two, on one goroutine. It takes the
//	                        lock to claim a job and to commit its outcome.
//
// The life of a packet
//
//  1. Decoder.parse checks its header and length, and decodeCall.verifyChecksums its
//     checksum. A bad packet is counted, and changes nothing else.
//  2. decodeCall.admit drops it if it can tell nothing new. Otherwise its payload
//     waits in its block or, for a repair packet, in its window (recover.go). A block
//     that reaches full rank goes on the call's ready queue.
//  3. decodeCall.claimLocked takes blocks from that queue into a job, job.run solves
//     them, and decodeCall.commit records the outcome. That releases the payloads, and
//     queues the blocks that the new segments bring to full rank.
//  4. If the payload still waits when the call ends, decodeCall.retainPayloads copies
//     it out of the caller's packet, into memory or the spill.
//
// The life of a block
//
//	         first useful packet          full rank, and claimed by a job
//	closed ----------------------> open ---------------------------------> solving
//	   ^                           |  ^                                     |  |
//	   |   nothing in it is wanted |  |   cancelled, or left unfinished     |  |
//	   +---------------------------+  +-------------------------------------+  |
//	   |                  solved, or its packets are discarded after a failure |
//	   +-----------------------------------------------------------------------+
//
// A closed block holds no packets, and can open again while it has a wanted segment. A
// block that is being solved takes no packets. state.go has the states of a segment.
//
// Locking
//
// Decoder.mu is the decoder's one lock. It guards the fields below it in Decoder, and
// every openBlock, payload and workGroup. It is held for work on coefficients and to
// copy a payload. It is never held over a call to the store, the spill, a callback or
// a method of their errors; the only outside code that runs under it is Context.Err.
// The methods of decoderState, payload and payloadBudget, and those whose names end in
// Locked, need the lock held and leave it held. A function that takes the lock also
// releases it, by defer.
//
// Three invariants let a job run without the lock:
//
//   - A segment is claimed by at most one job, and no block is claimed while one of
//     its segments is. So each segment is written once, and is read only after that.
//     The job that ends a claim queues the blocks that waited for it.
//   - A job pins the payloads that it reads. A pinned payload is not freed, and
//     neither is its slot in the spill.
//   - A payload that lies in a caller's packet is read only during that call, by a job
//     on that call's goroutine. Any other job gets a copy.
//
// Buffers
//
// A caller's packet is borrowed until the call returns, and never changed. All else is
// a pooled buffer with one owner, who frees it: the field is named owned wherever it
// occurs. A packet that was read from a stream passes its buffer from incoming to
// payload, which frees it with its last reference. A segment's buffer belongs to its
// transfer, and scratch space to the job, until job.reset. Memory that the store
// returns from Read or Lend stays the store's.
//
// Goroutines
//
// With a plain store (one that is no ConcurrentStore), a job runs on the goroutine of
// the call that made it ready. With a ConcurrentStore, each job has a goroutine and
// callers only wait (background.go). ReadPackets has workers, each of which acts as a
// caller (stream.go). The callbacks run on a goroutine that has just committed a job,
// one at a time (callbacks.go).
//
// Memory
//
// Waiting payloads count against DecoderOptions.Memory. Beyond it they go to the
// spill. Without a spill they stay in memory: about one block's if the senders go
// through the blocks in step, and at worst the whole plan's. With a ConcurrentStore, a
// caller also waits while the budget is exceeded and jobs are running. A job takes
// blocks until batchLoad.full, reads a wide block in parts (wide.go), and runs beside
// as many others as canStartJobLocked allows. No packet is kept once its block is solved.
//
// Failures
//
// No failure makes the decoder unusable. Packets that it discards appear in Need
// again. To exclude a segment is to treat it as unwanted from then on.
//
//   - A stored segment is unreadable or corrupt. That is an error, and the block's packets are
//     discarded. With KeepGoing, the segment is excluded, and what still verifies is written.
//   - A decoded segment is wrong though its inputs are right. That is an error, the packets are
//     discarded, and nothing of the block is written. With KeepGoing, what verifies is written.
//   - A write fails. That is an error, and the packets are discarded. With KeepGoing, the
//     segment is excluded.
//   - The spill fails. That is an error, and the packets of that block or window are discarded.
//   - The context ends. No further call of the store starts. The block keeps its packets, and a
//     later call or Flush solves it.
//
// With KeepGoing, the first three go to that callback and not to the caller. A job
// that recovers a window uses up its repair packets, also if it fails or is cancelled.

// A Verdict says what a packet meant to a decoder.
type Verdict int

// The verdicts.
const (
	Invalid   Verdict = iota // refused, with a [*PacketError]
	Redundant                // valid, but it told nothing new, or nothing that the user wants
	New                      // it raised the rank of its block, or of its window
)

func (v Verdict) String() string {
	switch v {
	case Invalid:
		return "invalid"
	case Redundant:
		return "redundant"
	case New:
		return "new"
	}
	return fmt.Sprintf("Verdict(%d)", int(v))
}

// Progress is the state of a decoder.
type Progress struct {
	// Segments counts those in the store, of Total. In a plan with wants, Total
	// counts only those that the user held at the start or wants.
	Segments, Total int
	// Rank is Segments plus the independent rows that wait in each block.
	Rank int
	// Packets so far, by verdict.
	New, Redundant, Invalid int
	// Foreign counts those invalid packets that are of another plan or version.
	Foreign int
}

// DecoderOptions tune a decoder. The zero value keeps everything in memory.
type DecoderOptions struct {
	// Spill takes the waiting packets that do not fit Memory.
	Spill Spill
	// Memory is the most bytes of waiting packets to keep if there is a Spill.
	// The default is 32 MiB. Solving a block takes up to twice its bytes besides.
	// For a [ConcurrentStore], blocks are solved side by side in as much again.
	Memory int64
	// Workers is how many blocks [Decoder.ReadPackets] solves at once, and how
	// many may be solved for a [ConcurrentStore] however large they are. The
	// default is GOMAXPROCS.
	Workers int
	// Progress is called after blocks were solved. Calls do not overlap. It must
	// be quick, and must not call the decoder.
	Progress func(Progress)
	// User names whose wants the decoder follows. A plan with wants needs it.
	User string
	// KeepGoing, if not nil, is told of each segment that cannot be read, verified or
	// written, and the decoder's methods return no error for it. The decoder does
	// without that segment from then on, and still stores all that it can. Only a
	// segment that came out wrong because of a wrong packet stays wanted. The rules for
	// Progress hold for KeepGoing too.
	KeepGoing func(*SegmentError)
	// WriteBehind lets Add and AddBatch return before a [ConcurrentStore] has been
	// written to. A later call returns the errors; call [Decoder.Flush] at the end.
	WriteBehind bool
}

// A Decoder completes a store from packets, which may come in any order.
//
// It tracks rank on coefficients alone. When a block has full rank, it computes
// the block's wanted segments together, checks them against their
// digests and writes them to the store, which can unlock other blocks.
//
// A Decoder is safe for concurrent use. Goroutines that add packets at the same
// time solve different blocks in parallel.
type Decoder struct {
	// These never change after NewDecoder, and are read without the lock.
	*storeIO
	options DecoderOptions

	mu         sync.Mutex // guards the fields below
	state      decoderState
	callbacks  pendingCallbacks
	background backgroundJobs
}

// NewDecoder returns a decoder that adds to s the segments that it lacks now,
// or in a plan with wants those of them that [DecoderOptions.User] wants.
func NewDecoder(p *Plan, s Store, opts DecoderOptions) (*Decoder, error) {
	if p.sizes == nil {
		return nil, errNoDigests
	}
	if opts.Memory < 0 || opts.Workers < 0 {
		return nil, errors.New("codec: the options Memory and Workers must not be negative")
	}
	user := slices.Index(p.users, opts.User)
	if user < 0 && (p.HasWants() || opts.User != "") {
		return nil, fmt.Errorf("codec: the option User is %q, and must name one of the plan's users", opts.User)
	}
	opts.Workers, opts.Memory = cmp.Or(opts.Workers, runtime.GOMAXPROCS(0)), cmp.Or(opts.Memory, 32<<20)
	d := &Decoder{storeIO: newStoreIO(p, s), options: opts, state: newDecoderState(p, user, s.Has, opts.Memory)}
	d.keepGoing = opts.KeepGoing
	return d, nil
}

// Add takes a packet, which it does not keep, and solves what it can. For several
// packets at hand, [Decoder.AddBatch] is faster.
//
// A bad packet gives [Invalid] and a [*PacketError]. Any other error comes from
// the store or the spill, or is a [*SegmentError] for a segment that does not
// match its digest. The decoder then forgets the packets of the block at fault
// and stays usable: they appear in [Decoder.Need] and can be added again.
func (d *Decoder) Add(packet []byte) (Verdict, error) {
	c := d.newCall(context.Background(), d.options.WriteBehind)
	defer c.free()
	c.packets = append(c.packets, d.parse(packet))
	c.verifyChecksums(c.packets)
	verdict, err := c.add(&c.packets[0]), c.packets[0].err
	if err != nil {
		return verdict, err
	}
	return verdict, c.finish()
}

// AddBatch adds packets, which it does not keep, and is faster than [Decoder.Add]
// for each: it hashes them together and, unless the store is a [ConcurrentStore],
// copies none whose block the batch completes. Bad packets are only counted. After
// any other error it goes on with the rest, and returns that error at the end.
//
// Once ctx has ended, no call of the store starts. The packets taken by then
// stay, and a later call or [Decoder.Flush] solves them.
func (d *Decoder) AddBatch(ctx context.Context, packets [][]byte) error {
	c := d.newCall(ctx, d.options.WriteBehind)
	defer c.free()
	for len(packets) > 0 && ctx.Err() == nil {
		// Take a few packets, hash them together, and use them while they are in the cache.
		c.packets = emptied(c.packets)
		for size := 0; len(packets) > 0 && !enoughToHash(len(c.packets), size); packets = packets[1:] {
			c.packets = append(c.packets, d.parse(packets[0]))
			size += len(packets[0])
		}
		c.verifyChecksums(c.packets)
		for i := range c.packets {
			c.add(&c.packets[i])
		}
		c.throttle()
	}
	return c.finish()
}

// Flush returns when all that the packets so far give has been written, with
// the first error that no call has returned yet. Only [DecoderOptions.WriteBehind]
// and a context that has ended leave anything to flush.
func (d *Decoder) Flush(ctx context.Context) error {
	c := d.newCall(ctx, true)
	defer c.free()
	c.drain()
	return c.finish()
}

// countInvalid counts a packet that was refused with err, a [*PacketError].
func (d *Decoder) countInvalid(err error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.state.progress.Invalid++
	if errors.Is(err, ErrForeign) {
		d.state.progress.Foreign++
	}
}

// Progress returns the decoder's state. It never waits for the store.
func (d *Decoder) Progress() Progress {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.state.snapshot()
}

// Done reports whether the store has every segment that the user wants.
func (d *Decoder) Done() bool {
	p := d.Progress()
	return p.Segments == p.Total
}
