package exchange

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"slices"
	"strings"
	"time"

	"example.com/quasicast/codec"
	"example.com/quasicast/dbqt"
	"example.com/quasicast/exchange/internal/protocol"
	"example.com/quasicast/internal/manifest"
	"example.com/quasicast/internal/opaque"
	"example.com/quasicast/internal/wire"
	"example.com/quasicast/store"
)

const (
	// MaxPeers is the most peers that an exchange can have.
	MaxPeers = protocol.MaxPeers
	// DefaultTimeout applies if [Config] has no Timeout.
	DefaultTimeout = time.Minute

	minTimeout = 200 * time.Millisecond
)

// Config describes one peer of an exchange. Name, Peers and Transport are required.
type Config struct {
	// Name is this peer's user name, which no other peer may have: 1 to 255
	// bytes of UTF-8 without control characters.
	Name string
	// Peers is how many take part, this one included. All must give the same number.
	Peers int
	// MinPeers, if not 0, lets the exchange go on at the timeout with the peers
	// that have come, if there are this many. All must give the same number.
	MinPeers int
	// Transport reaches the group. It serves one call at a time.
	Transport Transport
	// Carrier, if all peers have one, moves the packets in the transport's stead.
	Carrier Carrier
	// Token is the group's secret. If it is not empty, every message is encrypted
	// and authenticated with it, and peers with another are ignored.
	Token string
	// Planner must be the same on all peers. Only the leader calls its Progress.
	Planner dbqt.Options
	// Lead asks that this peer be the one that collects the inventories and
	// plans. Set it on the peer nearest to the server, or with the most memory.
	Lead bool
	// Timeout ends the exchange when no further peer has come for this long, or
	// a peer has been silent for this long. A peer that is merely slow is not silent.
	Timeout time.Duration
	// StoreTimeout ends the exchange when a call to a peer's store has not returned
	// for this long. The least among the peers holds, and a warning comes after a
	// twentieth of it. The default is ten times Timeout, and at least 30 seconds.
	StoreTimeout time.Duration
	// Spill takes packets that wait for the rest of their block, when they
	// outgrow 32 MiB. Without it [Join] keeps them in memory, and [JoinFolder]
	// in a working file in the folder.
	Spill codec.Spill
	// Logger gets warnings, and the course of the exchange at level Debug. It may be nil.
	// Its handler should not block, since that holds up the messages of other peers.
	Logger *slog.Logger
	// Progress, if not nil, is called up to ten times a second. Calls do not overlap.
	Progress func(Progress)

	// The next seven shape the plan, and must be the same on all peers. So no peer has
	// a copy replaced or removed, or a link made, without its own consent.

	// Source names the peer whose content is right, for the names that it has.
	// Copies that differ are replaced, and only the pieces that differ are sent.
	// A name that the source cannot read is left out for all.
	Source string
	// Reference, for [JoinFolder], says the same in place of a source, and no peer
	// need have a whole copy. The peers' references must list the same content.
	// Each peer checks files against the SHA-256 sums in its own, if that has any.
	Reference *store.Inventory
	// SendOnly names the peers that want nothing. Nothing is written to them.
	SendOnly []string
	// Links has [JoinFolder] carry symbolic links as text.
	Links bool
	// KeepGoing leaves out the names in conflict, and those that a [Store] cannot
	// write or lists past the limits. All else arrives, and then the exchange ends
	// with an error.
	KeepGoing bool
	// Mirror has [JoinFolder] remove the names that Source or Reference lacks, where
	// they would spread, as [store.PlanOptions.Mirror] says.
	Mirror bool
	// DryRun plans and reports, and writes nothing. The [Result] has the plan, what it
	// would replace and remove, and the warnings. What would fail gives the same errors as in a real run.
	DryRun bool

	// Exclude has patterns, in the syntax of .gitignore, for names that take no
	// part. The peers may differ in them, and each one's hold for all.
	Exclude []string
	// Create has [JoinFolder] make the folder if it is missing.
	Create bool
	// Backup is a folder in which [JoinFolder] first keeps each file that it replaces
	// or removes, as [store.OpenOptions.Backup] says.
	Backup string
}

// Validate checks the settings other than the transport, so that a mistake can
// be reported before anything is connected.
func (c Config) Validate() error {
	if err := protocol.CheckName(c.Name); err != nil {
		return fmt.Errorf("exchange: %w", err)
	}
	if c.Peers < 1 || c.Peers > MaxPeers {
		return fmt.Errorf("exchange: the number of peers must be 1 to %d, not %d", MaxPeers, c.Peers)
	}
	if c.Timeout != 0 && c.Timeout < minTimeout {
		return fmt.Errorf("exchange: the timeout must be at least %v, not %v", minTimeout, c.Timeout)
	}
	if c.MinPeers < 0 || c.MinPeers > c.Peers {
		return fmt.Errorf("exchange: the least number of peers must be 1 to %d, not %d", c.Peers, c.MinPeers)
	}
	if c.StoreTimeout != 0 && c.StoreTimeout < minTimeout {
		return fmt.Errorf("exchange: the store's timeout must be at least %v, not %v", minTimeout, c.StoreTimeout)
	}
	if err := protocol.CheckName(c.Source); c.Source != "" && err != nil {
		return fmt.Errorf("exchange: the source: %w", err)
	}
	for _, name := range c.SendOnly {
		if err := protocol.CheckName(name); err != nil {
			return fmt.Errorf("exchange: a send-only peer: %w", err)
		}
	}
	if c.Source != "" && c.Reference != nil {
		return errors.New("exchange: a source and a reference cannot both say which content is right")
	}
	if c.Mirror && c.Source == "" && c.Reference == nil {
		return errors.New("exchange: a mirror needs a source or a reference")
	}
	if _, err := manifest.NewExclusion(c.Exclude); err != nil {
		return fmt.Errorf("exchange: %w", err)
	}
	return c.Planner.Validate()
}

// complete validates the settings and fills in the defaults.
func (c *Config) complete() error {
	if err := c.Validate(); err != nil {
		return err
	}
	if c.Transport == nil {
		return errors.New("exchange: no transport")
	}
	if n := c.Transport.MaxMessage(); n < protocol.MinMessage {
		return fmt.Errorf("exchange: the transport carries messages of %d bytes, and %d are needed", n, protocol.MinMessage)
	}
	c.Timeout = cmp.Or(c.Timeout, DefaultTimeout)
	c.StoreTimeout = cmp.Or(c.StoreTimeout, max(10*min(c.Timeout, math.MaxInt64/10), 30*time.Second))
	c.Logger = cmp.Or(c.Logger, slog.New(slog.DiscardHandler))
	return nil
}

// protocol returns the settings of the protocol's state machine.
func (c *Config) protocol(folders bool) protocol.Config {
	return protocol.Config{
		Name: c.Name, Peers: c.Peers, MinPeers: c.MinPeers, Params: c.params(folders), Lead: c.Lead, Logger: c.Logger,
		Limits: protocol.Limits{MaxMessage: min(c.Transport.MaxMessage(), protocol.MaxMessage), Timeout: c.Timeout, StoreTimeout: c.StoreTimeout},
	}
}

// params puts into words what all peers must agree on.
func (c *Config) params(folders bool) string {
	what := "named segments"
	if folders {
		what = "folders"
	}
	if folders && c.Reference != nil {
		what += fmt.Sprintf(", reference %x", contentSum(opaque.Unwrap(c.Reference))[:8])
	}
	o := c.Planner
	params := fmt.Sprintf("%s, planner %v", what, o.Planner)
	if o.Field != 0 {
		params += fmt.Sprintf(", field %d", uint8(o.Field))
	}
	if o.Exact {
		params += ", exact"
	}
	if o.Generation != 0 {
		params += fmt.Sprintf(", generation %d", o.Generation)
	}
	if c.Links {
		params += ", links"
	}
	if c.KeepGoing {
		params += ", keep going"
	}
	if c.Mirror {
		params += ", mirror"
	}
	if c.DryRun {
		params += ", dry run"
	}
	if c.Source != "" {
		params += fmt.Sprintf(", source %q", c.Source)
	}
	if len(c.SendOnly) > 0 {
		params += fmt.Sprintf(", send-only %q", slices.Compact(slices.Sorted(slices.Values(c.SendOnly))))
	}
	if len(params) <= protocol.MaxParams {
		return params
	}
	// What does not fit in a hello still counts, by its hash.
	sum := sha256.Sum256([]byte(params))
	end := fmt.Sprintf("... (%x)", sum[:12])
	return strings.ToValidUTF8(params[:protocol.MaxParams-len(end)], "") + end
}

// contentSum is the same for two references if they say the same of what is
// right, whoever made them, when, and with which version.
func contentSum(reference *manifest.Inventory) []byte {
	sum := sha256.New()
	var w wire.Writer
	for i := range reference.Entries {
		if e := &reference.Entries[i]; e.Kind != manifest.Inaccessible && e.Kind != manifest.Skipped {
			key := e.Fingerprint()
			w.Data = w.Data[:0]
			w.Text(e.Path)
			w.Fixed(key.Hi)
			w.Fixed(key.Lo)
			sum.Write(w.Data)
		}
	}
	return sum.Sum(nil)
}

// checkForStore refuses the settings that [Join] cannot honour.
func (c *Config) checkForStore() error {
	switch {
	case c.Reference != nil || c.Links || c.Create:
		return errors.New("a reference, links and creating are for folders only")
	case c.Mirror || c.Backup != "":
		return errors.New("a mirror and a backup are for folders only")
	}
	return nil
}
