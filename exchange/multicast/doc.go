// Package multicast carries the packets of an exchange by UDP multicast, so
// that one transmission reaches every peer. It works over IPv4 and IPv6.
//
// Give the [Carrier] from [New] to every peer of an exchange. Each peer cuts
// its packets into datagrams that fit the smallest MTU in the group. Lost
// datagrams are made good with parity, of which one datagram serves every
// receiver. The senders share one rate, which follows the loss that receivers
// see, and wait for the slowest decoder. Membership and reports of loss stay on
// the exchange's transport.
//
// If multicast does not reach a peer, the carrier fails within seconds with an
// [UnreachableError], and the exchange finishes over its transport.
package multicast
