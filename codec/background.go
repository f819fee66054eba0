package codec

// This file runs a decoder's jobs for a [ConcurrentStore]. Each job has a goroutine,
// and callers only wait. So the store's calls overlap across blocks, and a caller
// whose context ends can return though a call of the store hangs.
//
// There is no scheduler goroutine. Jobs are started by a caller that is about to wait,
// and by a job that ends, each for its own work group. An idle decoder has no
// goroutine, and so needs no Close.

// backgroundJobs counts a decoder's running jobs. It is guarded by Decoder.mu.
type backgroundJobs struct {
	// shared is the group of the calls that write behind. With any kind of store, its
	// queue also keeps the work that a call left when its context ended, until the next
	// call takes it over.
	shared workGroup
	// running counts the jobs of all groups, and bytes their memory.
	running int
	bytes   int64
	// jobEnded is closed when a job ends. It is nil while no one waits.
	jobEnded chan struct{}
}

// startJobsLocked starts jobs from the queue of the call's group while the limits allow.
func (c *decodeCall) startJobsLocked() {
	d, bg := c.d, &c.d.background
	bg.shared.queue.moveTo(&c.group.queue)
	for !c.group.queue.empty() && c.ctx.Err() == nil && d.canStartJobLocked() {
		worker := d.newCall(c.ctx, true)
		worker.group = c.group
		worker.claimLocked()
		if worker.job.empty() {
			worker.free()
			return
		}
		bytes := worker.job.load.bytes
		bg.running++
		bg.bytes += bytes
		c.group.jobs++
		go func() {
			defer worker.free()
			worker.runJobs()
			worker.retainPayloads() // of the packets that it has recovered
			worker.endJob(bytes)
		}()
	}
}

// canStartJobLocked allows Workers jobs of any size. It allows more while the store
// can take further calls, and one more job of the mean size fits Memory.
func (d *Decoder) canStartJobLocked() bool {
	bg := &d.background
	return bg.running < d.options.Workers ||
		bg.running <= cap(d.semaphore) && bg.bytes+bg.bytes/int64(bg.running) <= d.options.Memory
}

// endJob takes a job of so many bytes off the counts, starts the jobs that waited for
// it, and wakes the callers that wait.
func (c *decodeCall) endJob(bytes int64) {
	c.d.mu.Lock()
	defer c.d.mu.Unlock()
	bg := &c.d.background
	bg.running--
	bg.bytes -= bytes
	c.group.jobs--
	if c.ctx.Err() != nil {
		c.group.queue.moveTo(&bg.shared.queue) // its caller may have returned
	} else {
		c.startJobsLocked()
	}
	if bg.jobEnded != nil {
		close(bg.jobEnded)
		bg.jobEnded = nil
	}
}

// throttle is the back pressure on a caller. It starts jobs for the packets added so
// far, and waits until all have started and the waiting payloads fit their budget, or
// no job runs that could free any. It does nothing for a plain store, whose jobs the
// caller runs itself.
func (c *decodeCall) throttle() {
	if d := c.d; d.concurrent() {
		c.await(func() bool { return d.background.running == 0 || c.group.queue.empty() && d.state.budget.free >= 0 })
		c.retainPayloads()
	}
}

// await starts jobs until a condition holds, or the context ends. The condition
// is tested under the lock, and must hold when no job runs and none can start.
func (c *decodeCall) await(condition func() bool) {
	for ended := c.poll(condition); ended != nil; ended = c.poll(condition) {
		select {
		case <-ended:
		case <-c.ctx.Done():
			return
		}
	}
}

// poll starts what jobs it can. It returns nil if the condition holds then, and
// else a channel that is closed when the next job ends.
func (c *decodeCall) poll(condition func() bool) <-chan struct{} {
	c.d.mu.Lock()
	defer c.d.mu.Unlock()
	c.startJobsLocked()
	if condition() {
		return nil
	}
	bg := &c.d.background
	if bg.jobEnded == nil {
		bg.jobEnded = make(chan struct{})
	}
	return bg.jobEnded
}
