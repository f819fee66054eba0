package testnats

import (
	"io"
	"math"
	"net"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
)

// A Gate is a TCP proxy between clients and a server. It can hold back what the server
// sends, which stops an exchange half-way for as long as a test needs.
type Gate struct {
	listener net.Listener

	mu        sync.Mutex
	changed   sync.Cond
	target    string
	allowance int64    // bytes that may still go to the clients
	starts    []string // for each connection, what the client has sent until its first line was whole
}

// NewGate returns a gate that closes its clients' connections until it has a target.
func NewGate(t testing.TB) *Gate {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	g := &Gate{listener: listener}
	g.changed.L = &g.mu
	t.Cleanup(func() { listener.Close(); g.Open("") })
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go g.serve(client)
		}
	}()
	return g
}

// Addr returns the HOST:PORT for clients.
func (g *Gate) Addr() string { return g.listener.Addr().String() }

// Calls returns how many connections clients have made.
func (g *Gate) Calls() int {
	g.mu.Lock()
	defer g.mu.Unlock()
	return len(g.starts)
}

// Openings returns the first line of each client that has sent one. Without TLS, that is its login.
func (g *Gate) Openings() (lines []string) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, start := range g.starts {
		if line, _, whole := strings.Cut(start, "\r\n"); whole {
			lines = append(lines, line)
		}
	}
	return lines
}

// Open forwards new connections to the server at HOST:PORT, and holds nothing back.
func (g *Gate) Open(target string) { g.Allow(target, math.MaxInt64) }

// Allow is like Open, but lets only about n more bytes through to the clients.
func (g *Gate) Allow(target string, n int64) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.target, g.allowance = target, n
	g.changed.Broadcast()
}

func (g *Gate) serve(client net.Conn) {
	defer client.Close()
	g.mu.Lock()
	target, c := g.target, connection{g, len(g.starts), client}
	g.starts = append(g.starts, "")
	g.mu.Unlock()
	upstream, err := net.Dial("tcp", target)
	if err != nil {
		return
	}
	defer upstream.Close()
	go func() {
		_, _ = io.Copy(upstream, c)
		upstream.Close()
	}()
	_, _ = io.Copy(c, upstream)
}

// A connection is the gate's end of one client's connection.
type connection struct {
	*Gate
	index  int // in starts
	client net.Conn
}

// Read reads from the client, and records the start of what it sends.
func (c connection) Read(p []byte) (int, error) {
	n, err := c.client.Read(p)
	c.mu.Lock()
	defer c.mu.Unlock()
	if !strings.Contains(c.starts[c.index], "\r\n") {
		c.starts[c.index] += string(p[:n])
	}
	return n, err
}

// Write writes to the client, once the gate allows it.
func (c connection) Write(p []byte) (int, error) {
	c.mu.Lock()
	for c.allowance <= 0 {
		c.changed.Wait()
	}
	c.allowance -= int64(len(p))
	c.mu.Unlock()
	return c.client.Write(p)
}
