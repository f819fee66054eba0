// Package hypergraph describes placements, which say what user holds what segment, and
// their structure.
//
// A [Placement] comes from a map ([NewPlacement]), from lists of holders
// ([FromHolders]), from a file ([ReadWith]) or from a seeded [Generator]. Its
// [Hypergraph] has the users as vertices and an edge for each set of users who alone
// share some segments, as in Cao, Shao, Yang and Dobre, "A Hypergraph Approach to
// Distributed Broadcast" (arXiv 2404.16376), called "the paper" here.
//
// Users, segments and edges are numbered from 0. Like a slice index, a number out of
// range is the caller's mistake and panics, unless the function returns an error or
// says otherwise. Placements and hypergraphs are immutable and safe for concurrent
// use. A slice documented as shared must not be changed; every other result belongs to
// the caller, and no argument is kept or changed.
package hypergraph
