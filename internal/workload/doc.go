// Package workload has the work that "quasicast bench" and the Go benchmarks time: whole
// exchanges, matrix products and copies, from memory to memory.
//
// A task is repeated in rounds. Each round checks its own result while the clock
// is stopped. Results go into memory that holds the complement of the right bytes, so a byte that
// is never written fails the check whatever the data is. [Survey] fits a fixed list of
// workloads into a limit of time.
//
// Every rate is in bytes of the whole data set a second.
package workload
