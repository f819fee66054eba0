// Package broker runs a NATS server inside a peer, so that an exchange needs
// nothing installed. The server keeps no state and writes no files.
package broker
