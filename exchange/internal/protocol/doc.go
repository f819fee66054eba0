// Package protocol is one peer's side of an exchange: membership, barriers and
// reliable delivery. It is a state machine, [Machine]. Messages and elapsed time
// go in, and messages come out; it does no I/O, reads no clock and draws no
// random numbers. The transport may delay, lose, repeat or reorder messages.
// docs/network.md specifies their format.
//
// # Words
//
// A peer is one process. Once the peers have found each other, they are the
// members of a run, and one of them is its leader. The [Roster] lists the
// members, and a member's place in it is its member index. Membership does not
// change within a run: if a member is lost, the run fails, and the caller may
// start a new machine.
//
// A carrier is a second way to move packets, such as UDP multicast, that the
// caller runs beside this protocol. The machine only passes on its control
// messages, and the news that it has been given up (alert.go).
//
// # States
//
//		            roster             Leave
//		discovery ----------> running -------> stopped
//		    |                    |                ^
//		    +--------------------+---> failing ---+
//
//	  - In discovery the peers elect a leader (discovery.go). A candidate collects
//	    the hellos of its followers and checks that all have the same group
//	    parameters (candidate.go). When enough have come, it sends the roster and so
//	    becomes the leader. A peer that gets a roster with its own ID is running.
//	  - Running, the members go through steps, as described below. They exchange
//	    heartbeats with the leader, and silence for the timeout is a failure
//	    (liveness.go). After the last step the caller calls [Machine.Leave]. A member
//	    stops at once, and the leader when the others have said bye or gone silent.
//	  - A peer is failing when it has found a fault, or was given one by
//	    [Machine.Fail]. It repeats the reason for a few seconds, until the others know
//	    it (failure.go). A peer that only hears of a failure stops at once.
//	  - A stopped machine ignores all input. [Machine.Failure] has its outcome.
//
// # Steps
//
// A run is a series of steps, each of which ends in a barrier (run.go):
//
//	member                                  leader
//	   | <======== chunks, if any ===========> |  Open, Push, Take
//	   | ------------- report ---------------> |  Report, Reports
//	   | <------------ decision -------------- |  Decide, Step
//
// Each member sends a report to the leader (report.go). When the leader has them
// all, it sends one decision to all, which begins the next step. Reports and
// decisions are bytes, whose meaning is up to the caller.
//
// Before its barrier, a step may have a transfer (transfer.go), in which any
// member sends chunks to any others. All members compute the same [Schedule] of
// those chunks (schedule.go). A [Packer] fills chunks with packets, and an
// [Unpacker] gets them out again (record.go).
//
// # Loss
//
// Control messages carry state, not events. A heartbeat has the sender's step and
// how far it has come in it, so the next one makes up for any that is lost. Bulk
// data, that is transfers and long reports, goes on a reliable stream, whose
// receiver asks for lost chunks with NACKs (stream.go).
//
// # Invariants
//
//   - No two members are more than one step apart, and a decision proves that
//     every member has finished the step before it.
//   - A member takes each of its chunks once, in the order of the schedule.
//   - What is on its way to a member is bounded by a few windows of 8 MiB, however
//     many members there are. No message makes its receiver take memory for data
//     that has not come.
//   - The number of control messages is linear in the peers. A transport copies a
//     message for all to every peer, so if each peer spoke to all, the cost would be
//     quadratic. Only the leader does, or a few candidates before there is one,
//     or a peer that fails during discovery.
//     Between two other members go only chunks, NACKs, flushes and carriers' notes.
//   - Old messages change nothing. Each attempt of a peer has a random [ID], and a
//     message takes effect only if it is addressed to that ID, or belongs to a roster
//     that lists it. No message from an earlier run, delayed or replayed, does either.
//     With a token, the [Envelope] keeps outsiders from making one that does.
package protocol
