package main

import (
	"errors"
	"math"
	"net/netip"
	"regexp"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"example.com/quasicast/exchange"
	"example.com/quasicast/exchange/multicast"
)

// multicastFlags are the flags of join that move its packets to UDP multicast.
type multicastFlags struct {
	group  string
	config multicast.Config
}

func (f *multicastFlags) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&f.group, "multicast", "", "send the packets by UDP multicast to `GROUP:PORT`, such as 239.255.77.1:7777 or [ff12::77]:7777")
	flags.StringVar(&f.config.Interface, "interface", "", "multicast on the network interface `NAME`")
	flags.Var((*rateFlag)(&f.config.Rate), "rate", "cap what all peers multicast together, such as 100Mbit (default: follow delay and loss)")
	flags.IntVar(&f.config.MTU, "mtu", 0, "cap multicast datagrams at `BYTES`, with their IP and UDP headers (default: the largest that get through)")
	flags.IntVar(&f.config.TTL, "ttl", 1, "let multicast datagrams go `N` hops: 1 keeps them on the local network")
}

// carrier returns nil if the packets are to go through NATS.
func (f *multicastFlags) carrier(cmd *cobra.Command) (exchange.Carrier, error) {
	given := cmd.Flags().Changed
	if !given("multicast") {
		for _, flag := range []string{"interface", "rate", "mtu", "ttl"} {
			if given(flag) {
				return nil, usage("--%s needs --multicast GROUP:PORT", flag)
			}
		}
		return nil, nil
	}
	group, err := netip.ParseAddrPort(f.group)
	switch {
	case err != nil:
		return nil, usage("--multicast %q is not an address and a port, such as 239.255.77.1:7777 or [ff12::77]:7777", f.group)
	case f.config.Interface == "":
		return nil, usage("say which network interface to multicast on with --interface NAME")
	case given("mtu") && f.config.MTU == 0:
		return nil, usage("--mtu must be 576 at least")
	case f.config.TTL < 1:
		return nil, usage("--ttl must be from 1 to 255")
	}
	f.config.Group = group
	carrier, err := multicast.New(f.config)
	if err != nil {
		return nil, usage("%w", err)
	}
	return carrier, nil
}

// A rateFlag is a number of bits a second, such as 100Mbit or 2.5Gbit/s.
type rateFlag int64

// Units of bytes are refused, and so is "Mbps", which means bytes to tc.
var ratePattern = regexp.MustCompile(`^(\d+(?:\.\d+)?) ?([kmg]?)(?:bit(?:/s)?)?$`)

func (*rateFlag) Type() string     { return "RATE" }
func (r *rateFlag) String() string { return strconv.FormatInt(int64(*r), 10) }

func (r *rateFlag) Set(text string) error {
	if parts := ratePattern.FindStringSubmatch(strings.ToLower(text)); parts != nil {
		number, err := strconv.ParseFloat(parts[1], 64)
		bits := math.Round(number * map[string]float64{"": 1, "k": 1e3, "m": 1e6, "g": 1e9}[parts[2]])
		if err == nil && bits >= 1 && bits < math.MaxInt64 {
			*r = rateFlag(bits)
			return nil
		}
	}
	return errors.New("must be bits a second, such as 500kbit, 100Mbit or 2.5Gbit")
}
