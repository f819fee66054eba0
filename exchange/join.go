package exchange

import (
	"context"

	"example.com/quasicast/codec"
	"example.com/quasicast/dbqt"
	"example.com/quasicast/exchange/internal/protocol"
	"example.com/quasicast/hypergraph"
)

// Join gives s and the stores of all other peers the union of their segments.
// It returns nil only when every peer has verified and written all of them.
// Once the peers have been looked for, any error is an [*Error].
//
// If a peer dies and is started again within the timeout, the others list their
// stores again and go on with it.
func Join(ctx context.Context, cfg Config, s Store) (*Result, error) {
	return join(ctx, cfg, &named{store: s})
}

// JoinFolder is [Join] for the files under dir, as package
// [example.com/quasicast/store] handles them: a file appears only when it is
// whole, and none is overwritten or deleted. All peers must use JoinFolder.
func JoinFolder(ctx context.Context, cfg Config, dir string) (*Result, error) {
	return join(ctx, cfg, &folder{dir: dir})
}

// holdings are what a peer brings to an exchange. They define its documents.
type holdings interface {
	// String says what kind of thing is exchanged.
	String() string
	inventory(ctx context.Context, user string, progress func(done, total int64)) ([]byte, error)
	// plan runs on the leader, with an inventory for each of the users.
	plan(ctx context.Context, users []string, inventories [][]byte, opts dbqt.Options) ([]byte, error)
	open(ctx context.Context, user string, plan []byte) (*job, error)
}

// A job is a plan together with this peer's store for it.
type job struct {
	plan         *codec.Plan
	placement    *hypergraph.Placement
	objects      int
	bytes        int64
	uncodedBytes int64
	skipped      []string
	names        []string // of the segments, if they have any
	store        codec.Store
	spill        codec.Spill
	finish       func(context.Context) error // makes the store durable; may be nil
	close        func() error                // may be nil
}

func join(ctx context.Context, cfg Config, h holdings) (*Result, error) {
	if err := cfg.complete(); err != nil {
		return nil, err
	}
	var traffic meter
	for {
		s := newSession(cfg, h.String(), &traffic)
		p := &peer{session: s, holdings: h}
		if err := s.run(ctx, p.work); err != nil {
			return nil, err
		}
		f, cause := s.outcome()
		if f == nil {
			return p.result(), nil
		}
		err := newError(f, cfg.Name, cause)
		if f.Cause != protocol.Restart {
			return nil, err
		}
		cfg.Logger.Warn("gathering the peers again", "reason", err.Reason)
	}
}
