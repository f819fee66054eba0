package natsnet_test

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/exchange"
	"example.com/quasicast/exchange/natsnet"
	"example.com/quasicast/internal/testkit/testnats"
)

func TestOnlyTheChosenMembersGetAMessage(t *testing.T) {
	const run, otherRun = 77, 78
	s := testnats.Start(t, &server.Options{})
	before := s.NumSubscriptions()
	sender, _ := listen(t, s, "g", 1)
	inboxes := map[int]chan string{}
	for _, member := range []int{0, 1, 2, 7, 255, 259, 999} {
		var transport *natsnet.Transport
		transport, inboxes[member] = listen(t, s, "g", exchange.Address(member+2))
		for range 2 { // the second call changes nothing
			require.NoError(t, transport.Subscribe(run, member))
		}
	}
	require.Eventually(t, func() bool { return int(s.NumSubscriptions()-before) == 2+3*len(inboxes) }, testTimeout, time.Millisecond)

	rng := rand.New(rand.NewPCG(1, 1))
	for i := range 40 {
		members := make([]bool, exchange.MaxPeers)
		for member := range inboxes {
			members[member] = rng.IntN(4) < i%5
		}
		require.NoError(t, sender.SendTo(otherRun, members, []byte("other")))
		require.NoError(t, sender.SendTo(run, members, fmt.Append(nil, i)))
		require.NoError(t, sender.Send(exchange.Broadcast, []byte("end")))
		for member, inbox := range inboxes {
			if members[member] {
				require.Equal(t, fmt.Sprint(i), <-inbox, "member %d", member)
			}
			require.Equal(t, "end", <-inbox, "member %d", member)
		}
	}
}

func TestStopEndsTheMembersSubscription(t *testing.T) {
	s := testnats.Start(t, &server.Options{})
	transport, err := natsnet.Dial(t.Context(), natsnet.Config{URL: s.ClientURL(), Group: "g"})
	require.NoError(t, err)
	defer transport.Close()
	before := s.NumSubscriptions()
	stop, err := transport.Listen(1, func([]byte) {})
	require.NoError(t, err)
	require.NoError(t, transport.Subscribe(5, 3))
	stop()
	require.Equal(t, before, s.NumSubscriptions())
}
