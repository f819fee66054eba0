// Package search finds how much coding can save on some segments, and cuts them into
// small generations that save as much. It only counts segments; package coding turns
// the generations into blocks.
//
// Users are the vertices of a hypergraph, and the segments with the same holders are
// one edge. A [Pool] is a part of that hypergraph: some edges, with some of their
// segments. The gain of a pool of W segments is the largest k for which W − k
// broadcasts, or rows, let every receiver decode them all. A generation is a pool that
// is coded by itself. The files, from the bottom up:
//
//	pool.go       segments, counted by their holders
//	incidence.go  the same, listed by user
//	partition.go  the bound on the gain that a partition of the users proves
//	flow.go       assigning segments to users who hold them
//	gain.go       the gain, by flows
//	sendonly.go   the same, where some users only send
//	senders.go    who sends how many of a generation's rows
//	balance.go    splitting a pool into two halves that both keep their gain
//	halve.go      which halves to aim at, and checking them
//	quotas.go     steering the halves so that few users can send each
//	layout.go     halving again and again, on several cores
//	trees.go      generations that need only XORs
//	cost.go       the arithmetic that a block takes
//	pack.go       finding trees greedily, where blocks would be too large or too costly
//
// Results depend on the input alone. Once the context is done, they are meaningless,
// and the caller must check for that.
package search
