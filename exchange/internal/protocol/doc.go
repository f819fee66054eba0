// Package protocol is one peer's side of an exchange as a state machine.
// Messages and elapsed time go in, and messages come out; it does no I/O, reads
// no clock and draws no random numbers. Messages may be delayed, lost, repeated
// or reordered.
//
// A [Machine] gathers the peers into a run, gives each of them reliable streams
// of records with flow control, and tells when all have finished or one has
// failed. What the records mean is the caller's business. docs/network.md
// specifies the messages.
package protocol
