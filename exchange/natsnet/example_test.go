package natsnet_test

import (
	"context"
	"log"
	"os"

	"github.com/nats-io/nats.go"

	"example.com/quasicast/exchange"
	"example.com/quasicast/exchange/natsnet"
)

// One of five peers joins through a cluster that asks for credentials.
func ExampleDial() {
	ctx := context.Background()
	transport, err := natsnet.Dial(ctx, natsnet.Config{
		URL:     "tls://nats1.example.com,tls://nats2.example.com",
		Group:   "photos",
		Options: []nats.Option{nats.UserCredentials("peer.creds")},
	})
	if err != nil {
		log.Fatal(err)
	}
	defer transport.Close()
	cfg := exchange.Config{Name: "a", Peers: 5, Transport: transport, Token: os.Getenv("QUASICAST_TOKEN")}
	if _, err := exchange.JoinFolder(ctx, cfg, "photos"); err != nil {
		log.Print(err)
	}
}
