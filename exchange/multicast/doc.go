// Package multicast carries the packets of an exchange by UDP multicast, so
// that one transmission reaches every peer. It works over IPv4 and IPv6.
//
// Give the [Carrier] from [New] to every peer of an exchange. Each peer cuts
// its packets into datagrams of a size that was seen to get through. Lost
// datagrams are repaired with parity, of which one datagram serves every
// receiver. The senders share one rate, which follows the delay and the loss that
// receivers see and leaves room for TCP, and they wait for the slowest decoder.
// Control traffic grows with the peers plus the data. On Linux, datagrams are sent
// and received in batches, with segmentation offload where the device has it.
//
// If multicast does not reach a peer, the carrier fails within seconds with an
// [UnreachableError], and the exchange finishes over its transport.
//
// To change the package, start at the head of machine.go, which describes the
// protocol's phases and invariants.
package multicast
