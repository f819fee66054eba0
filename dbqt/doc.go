// Package dbqt plans cooperative data exchange: given who holds which segments, it
// says who broadcasts which combinations so that everyone ends with all.
//
// [PlanJob] plans a [Job]: a placement, and perhaps how large the segments are and who
// wants which. [TargetJob] makes the job of getting from one placement to another, and
// [Job.WithSendOnly] names users who send but want nothing. [Plan] is short for a job
// that has only a placement.
//
// There are two planners. [Optimal], the default, reaches the fewest broadcasts that
// any code can, or comes close where that would take large blocks or much arithmetic.
// [Paper] is the DBQT algorithm of Cao, Shao, Yang and Dobre, "A Hypergraph Approach to
// Distributed Broadcast" (arXiv 2404.16376), which is optimal on quasi-trees. Both
// return a plan for package codec, and every returned plan decodes.
//
// [AnalyzeJob] bounds the broadcasts of any job without building a code. If everyone
// wants everything, it finds the optimum with a certificate: a partition of the users
// from which [CheckCertificate], or anyone, can count that no code does better.
//
// Results depend on the job and the options alone, so they are the same on every
// machine. All functions are safe for concurrent use, and start no goroutines unless
// [Options.Workers] allows it.
package dbqt
