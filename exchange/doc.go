// Package exchange runs a coded exchange between peers on different hosts.
package exchange
