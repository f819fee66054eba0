// Package exchange runs a coded exchange between peers on different hosts.
//
// Each peer calls [Join] with its own [Store] of named segments, or
// [JoinFolder] with a folder. The peers meet, send their inventories to one of
// them, get one plan back, and send and decode its packets. The call returns nil
// only when every peer has verified and stored everything. After a failure, what
// was stored stays stored, so another run sends only the rest.
//
// Peers talk through a [Transport]. Package
// [example.com/quasicast/exchange/natsnet] provides one on NATS, and package
// [example.com/quasicast/exchange/broker] a NATS server to embed; this package
// imports neither. A [Carrier] can move the packets by true broadcast instead.
//
// What other peers send is checked against limits and never causes a panic, but
// every peer that is let in is trusted with the data: it can read all segments
// and add its own.
package exchange
