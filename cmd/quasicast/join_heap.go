package main

import "runtime"

// ballast is the size of an allocation that counts as live heap. It takes no physical
// memory, since it is never touched.
const ballast = 24 << 20

// addBallast makes garbage collections rarer until the function that it
// returns is called.
//
// The NATS client and server allocate each message anew, and the rest of a
// peer's heap is small. So the collector would run after every few messages, and
// give back pages that are needed again at once, which takes a third of the time.
// A higher GOGC would cost a large heap much; this adds the same 7 MiB to any.
func addBallast() (stop func()) {
	unused := make([]byte, ballast)
	return func() { runtime.KeepAlive(unused) }
}
