package exchange_test

import (
	"bytes"
	"context"
	"fmt"
	"log"
	"sync"

	"example.com/quasicast/exchange"
	"example.com/quasicast/exchange/broker"
	"example.com/quasicast/exchange/natsnet"
)

// A cache is a store of named segments.
type cache struct{ sync.Map }

func (c *cache) List(context.Context) (map[string]int, error) {
	sizes := map[string]int{}
	for name, data := range c.Range {
		sizes[name.(string)] = len(data.([]byte))
	}
	return sizes, nil
}

func (c *cache) Read(name string, _ []byte) ([]byte, error) {
	data, _ := c.Load(name)
	return data.([]byte), nil
}

func (c *cache) Write(name string, data []byte) error {
	c.Store(name, bytes.Clone(data))
	return nil
}

// Three peers each lack one of three segments. Here they share a process; each
// would run the body of the loop on a host of its own.
func ExampleJoin() {
	ctx := context.Background()
	server, err := broker.Start(broker.Config{Listen: "127.0.0.1:0"})
	if err != nil {
		log.Fatal(err)
	}
	defer server.Shutdown(ctx)

	var wg sync.WaitGroup
	for name, held := range map[string][]string{"a": {"red", "tan"}, "b": {"tan", "sky"}, "c": {"sky", "red"}} {
		wg.Go(func() {
			var store cache
			for _, segment := range held {
				store.Store(segment, []byte("the colour "+segment))
			}
			transport, err := natsnet.Dial(ctx, natsnet.Config{URL: server.URL(), Group: "colours"})
			if err != nil {
				log.Fatal(err)
			}
			defer transport.Close()
			result, err := exchange.Join(ctx, exchange.Config{Name: name, Peers: 3, Transport: transport}, &store)
			if err != nil {
				log.Fatal(err)
			}
			if sky, _ := store.Load("sky"); name == "a" {
				fmt.Printf("a has %q; %d segments took %d broadcasts\n", sky, result.Objects, result.Plan.Broadcasts())
			}
		})
	}
	wg.Wait()
	// Output: a has "the colour sky"; 3 segments took 2 broadcasts
}
