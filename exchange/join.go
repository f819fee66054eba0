package exchange

import (
	"context"

	"example.com/quasicast/exchange/internal/protocol"
)

// Join gives s and the stores of all other peers the union of their segments,
// or what each wants of it. It returns nil only when every peer has verified and
// written all of that. Once the peers have been looked for, any error is an
// [*Error], whose Result says what was done.
//
// A copy that is damaged, unreadable or changed costs only itself, if another peer
// holds the segment; [Store] says when it is written anew. If a peer dies and is
// started again within the timeout, the others list their stores again and go on with it.
//
// Once ctx has ended, no call to s starts, and Join returns within seconds even
// if one that is under way does not.
func Join(ctx context.Context, cfg Config, s Store) (*Result, error) {
	return join(ctx, cfg, func(cfg Config) holdings { return newNamed(cfg, s) })
}

// JoinFolder is [Join] for the files under dir, as package
// [example.com/quasicast/store] handles them: a file appears only when it is
// whole, none is removed without [Config.Mirror], and none that the disk can read is
// replaced without [Config.Source] or [Config.Reference]. A name that cannot be read
// or written costs only itself, and ends the exchange with [ErrIncomplete]. The folder
// is locked against other runs until the call returns, or until a disk that hangs has
// answered. All peers must use JoinFolder.
func JoinFolder(ctx context.Context, cfg Config, dir string) (*Result, error) {
	return join(ctx, cfg, func(cfg Config) holdings { return newFolder(cfg, dir) })
}

func join(ctx context.Context, cfg Config, newHoldings func(Config) holdings) (*Result, error) {
	if err := cfg.complete(); err != nil {
		return nil, err
	}
	var traffic byteCounts
	for {
		h := newHoldings(cfg)
		p := &peer{machineDriver: newMachineDriver(cfg, h.String(), &traffic), holdings: h}
		if err := p.run(ctx, p.work); err != nil {
			return nil, err
		}
		result, err := p.result(), p.verdict
		p.release()
		f, cause := p.failure()
		if f != nil && err == nil {
			err = newError(f, cfg.Name, cause)
			if f.Cause == protocol.Restart && ctx.Err() == nil {
				cfg.Logger.Warn("gathering the peers again", "reason", err.Reason)
				continue
			}
		}
		if err == nil {
			return result, nil
		}
		err.Result = result
		return nil, err
	}
}
