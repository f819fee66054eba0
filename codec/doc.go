// Package codec turns segments into packets and packets back into segments,
// as a [Plan] says.
//
// A planner from package dbqt makes the plan, and [Plan.WithDigests] ties it to
// real bytes. Each user then runs an [Encoder] for the packets that it sends
// and a [Decoder] for those that it hears, both on its own [Store]. After a
// loss, [Decoder.Need] says what is missing and [Encoder.Repair] answers.
//
// The package does no I/O of its own. Its checksums are xxhash, which catches
// accidents but not forgery.
//
// # Reading the source
//
// plan.go and block.go define what is sent, and packet.go its bytes. The encoder
// starts in encoder.go. decoder.go opens with an account of the decoder: its states,
// locks, buffers, goroutines and failures.
package codec
