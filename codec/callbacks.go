package codec

// pendingCallbacks is what DecoderOptions.Progress and KeepGoing have yet to be
// told. It is guarded by Decoder.mu.
//
// The callbacks must not overlap, and yet no lock may be held over them. So a job
// only leaves its events here. The first goroutine to find some sets running and
// makes the calls, also for the events that others add meanwhile. No goroutine
// ever waits for another's callback.
type pendingCallbacks struct {
	progress bool // segments have been stored
	faults   []*SegmentError
	running  bool // a goroutine is making the calls
}

// runCallbacks calls the callbacks for all pending events, unless another
// goroutine is doing so.
func (d *Decoder) runCallbacks() {
	if d.options.Progress == nil && d.keepGoing == nil {
		return
	}
	for pending, p := d.takeCallbacks(false); pending.running; pending, p = d.takeCallbacks(true) {
		for _, fault := range pending.faults {
			d.keepGoing(fault)
		}
		if pending.progress {
			d.options.Progress(p)
		}
	}
}

// takeCallbacks takes the pending events, and sets running in its result if the
// caller is to make calls for them. again says that the caller made the last ones.
func (d *Decoder) takeCallbacks(again bool) (pendingCallbacks, Progress) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.callbacks.running && !again {
		return pendingCallbacks{}, Progress{}
	}
	pending := d.callbacks
	pending.running = pending.progress || len(pending.faults) > 0
	d.callbacks = pendingCallbacks{running: pending.running}
	return pending, d.state.snapshot()
}
