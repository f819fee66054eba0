package exchange

import (
	"context"
	"fmt"

	"example.com/quasicast/exchange/internal/peer"
	"example.com/quasicast/exchange/internal/session"
	"example.com/quasicast/internal/coordinator"
	"example.com/quasicast/internal/replica"
	"example.com/quasicast/internal/replica/folder"
	"example.com/quasicast/internal/replica/objects"
	"example.com/quasicast/store"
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
	return join(ctx, cfg, backEnd{slots: concurrencyOf(s), open: func(common replica.Config) replica.Replica {
		return objects.New(common, storeAdapter{s, cfg.checkForStore()})
	}})
}

// JoinFolder is [Join] for the files under dir, as package
// [example.com/quasicast/store] handles them: a file appears only when it is
// whole, none is removed without [Config.Mirror], and none that the disk can read is
// replaced without [Config.Source] or [Config.Reference]. A name that cannot be read
// or written costs only itself, and ends the exchange with [ErrIncomplete]. The folder
// is locked against other runs until the call returns, or until a disk that hangs has
// answered. All peers must use JoinFolder.
func JoinFolder(ctx context.Context, cfg Config, dir string) (*Result, error) {
	return join(ctx, cfg, backEnd{folders: true, slots: folder.Concurrency, open: func(common replica.Config) replica.Replica {
		return folder.New(folder.Config{Config: common, Dir: dir, Links: cfg.Links, Backup: cfg.Backup, Create: cfg.Create, DryRun: cfg.DryRun})
	}})
}

// A backEnd is all that differs between Join and JoinFolder.
type backEnd struct {
	folders bool
	slots   int // of the replica's limiter
	open    func(replica.Config) replica.Replica
}

// join makes one attempt after another, for as long as each ends with the loss of a member. Every
// attempt lists its replica anew.
func join(ctx context.Context, cfg Config, b backEnd) (*Result, error) {
	if err := cfg.complete(); err != nil {
		return nil, err
	}
	plan := store.PlanOptions{
		Planner: cfg.Planner, Source: cfg.Source, Reference: cfg.Reference, SendOnly: cfg.SendOnly, KeepGoing: cfg.KeepGoing, Mirror: cfg.Mirror,
	}
	var progress func(peer.Progress)
	if cfg.Progress != nil {
		progress = func(p peer.Progress) { cfg.Progress(Progress{Phase(p.Phase), p.Peers, p.Done, p.Total}) }
	}
	var onTransport session.Traffic
	for {
		var onCarrier session.Traffic
		limiter, warnings := replica.NewLimiter(b.slots), &replica.WarningLog{Logger: cfg.Logger, All: cfg.DryRun}
		r := b.open(replica.Config{User: cfg.Name, Plan: plan, Exclude: cfg.Exclude, Limiter: limiter, Warnings: warnings})
		o, err := peer.Run(ctx, peer.Config{
			Session: session.Config{
				Config: cfg.protocol(b.folders), Token: cfg.Token, Traffic: &onTransport,
				Transport: adaptTransport(cfg.Transport), Carrier: adaptCarrier(&cfg, &onCarrier),
			},
			Run:     coordinator.Options{Plan: plan, DryRun: cfg.DryRun, Warnings: warnings},
			Replica: r, Limiter: limiter, Spill: cfg.Spill, Progress: progress,
		})
		if err != nil {
			return nil, fmt.Errorf("exchange: %w", err)
		}
		result := newResult(cfg.Name, o, b.folders)
		result.Transport, result.Carrier, result.Warnings = trafficOf(&onTransport), trafficOf(&onCarrier), warnings.List()
		if s, ok := r.(*objects.Replica); ok {
			result.Restored = s.Restored()
		}
		var failure *Error
		switch {
		case o.Stopped != nil:
			failure = b.stoppedError(cfg.Name, o)
		case o.Finished && len(o.Problems)+len(o.Conflicts) > 0:
			failure = b.incompleteError(&cfg, o, r)
		case o.Failure == nil:
			return result, nil
		case o.Restart() && ctx.Err() == nil:
			cfg.Logger.Warn("gathering the peers again", "reason", failureError(cfg.Name, o).Reason)
			continue
		default:
			failure = failureError(cfg.Name, o)
		}
		failure.Result = result
		return nil, failure
	}
}
