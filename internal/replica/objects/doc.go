// Package objects is the [replica.Replica] for an embedder's [Store] of named objects.
// The public API calls such an object a named segment. Here, a segment is always one of
// the plan's, which are made of the objects' pieces.
//
// An object that the plan gives this user goes this way in a round:
//
//	open    The plan is checked against the user's own listing and consent (update.go).
//	stage   Its pieces arrive, and join the good pieces of a stale copy in memory (stage.go).
//	put     Once whole and verified, it is written, unless the name has changed (put.go).
//	        That write commits the object.
//	commit  The round ends. Objects that needed no packet are put, and the codec's faults are
//	        traced to objects, for the next listing (commit.go).
//
// At any step it may be dropped, and is then wanted again in the next round.
//
// A store's read may fail for no fault of the copy, and others may write to the store
// meanwhile. So a bad read alone never leads to an overwrite: evidence.go tells damage from
// both, and faults.go remembers each name's history from round to round.
package objects
