package multicast_test

import (
	"context"
	"fmt"
	"log"
	"net/netip"
	"os"

	"example.com/quasicast/exchange"
	"example.com/quasicast/exchange/multicast"
	"example.com/quasicast/exchange/natsnet"
)

// Each of five hosts runs this. NATS brings them together, and the packets go
// by multicast.
func Example() {
	ctx, token := context.Background(), os.Getenv("QUASICAST_TOKEN")
	carrier, err := multicast.New(multicast.Config{
		Group:     netip.MustParseAddrPort("239.255.77.1:7777"),
		Interface: "eth0",
	})
	if err != nil {
		log.Print(err)
		return
	}
	transport, err := natsnet.Dial(ctx, natsnet.Config{URL: "nats://control:4222", Group: "photos"})
	if err != nil {
		log.Print(err)
		return
	}
	defer transport.Close()

	name, _ := os.Hostname()
	peer := exchange.Config{Name: name, Peers: 5, Token: token, Transport: transport, Carrier: carrier}
	if _, err := exchange.JoinFolder(ctx, peer, "/srv/photos"); err != nil {
		log.Print(err)
		return
	}
	fmt.Println(carrier.Stats())
}

func ExampleNew() {
	_, err := multicast.New(multicast.Config{Group: netip.MustParseAddrPort("192.0.2.1:7777"), Interface: "eth0"})
	fmt.Println(err)
	// Output: multicast: 192.0.2.1 is not a multicast address, such as 239.255.77.1 or ff12::77
}
