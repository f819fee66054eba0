package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"example.com/quasicast/cmd/quasicast/internal/job"
	"example.com/quasicast/exchange"
	"example.com/quasicast/internal/disk"
	"example.com/quasicast/store"
)

// tokenVariable names the environment variable with a group's shared secret. There is no
// flag for the secret, since other accounts can read a process's command line.
const tokenVariable = "QUASICAST_TOKEN"

type joinFlags struct {
	peer      exchange.Config
	server    serverFlags
	multicast multicastFlags
	sync      job.SyncOptions // which check copies to peer
	conflicts *conflictFlags
	verbose   bool
}

func joinCommand() *cobra.Command {
	var f joinFlags
	cmd := &cobra.Command{
		Use:   "join DIR --group NAME --peers N (--listen HOST:PORT | --nats URL)",
		Short: "Exchange a folder's files with peers on other hosts",
		Long: `Exchange a folder's files with peers on other hosts, through a NATS server.

Run this on every host, in any order. Each exits with 0 once all have the union of
the files, verified and on disk. One name with two contents is an error, before
anything is written, unless --source or --reference says which is right: then the copies
that differ are healed. Nothing is removed without --mirror. After a failure, run the
same commands again: what has arrived is not sent twice.

All peers must give the same --peers, --min-peers, --source, --reference, --mirror,
--send-only, --links, --keep-going, --dry-run and planner's flags. A user is a peer's --name.

` + tokenVariable + ` holds the group's shared secret, which --listen needs beyond
loopback. For a server of your own, NATS_URL, NATS_CREDS, NATS_USER, NATS_PASSWORD and
NATS_TOKEN work as for the nats command.`,
		Example: `  export ` + tokenVariable + `=...   # the same on all hosts
  quasicast join data --group photos --peers 3 --listen :4222        # on host a
  quasicast join data --group photos --peers 3 --nats nats://a:4222  # on b and c

  quasicast join images --group lab --peers 20 --nats nats://a:4222 --source a  # heal, on all`,
		Args: arguments(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error { return f.run(cmd, args[0]) },
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.IntVar(&f.peer.Peers, "peers", 0, "wait for `N` peers, this one included")
	flags.IntVar(&f.peer.MinPeers, "min-peers", 0, "at the timeout, go on with the peers that came, if there are `N`")
	flags.StringVar(&f.peer.Name, "name", "", "this peer's `USER` name (default: the host's name)")
	flags.DurationVar(&f.peer.Timeout, "timeout", exchange.DefaultTimeout, "give up when the server or a peer has not come, or has been silent, for this long")
	f.server.register(cmd)
	f.multicast.register(cmd)
	f.conflicts = addSyncFlags(cmd, &f.sync)
	flags.BoolVarP(&f.verbose, "verbose", "v", false, "log each step to standard error")
	return cmd
}

// check completes the peer's settings, and refuses wrong ones before anything is connected.
func (f *joinFlags) check(cmd *cobra.Command, dir string) (err error) {
	switch {
	case !cmd.Flags().Changed("peers"):
		return usage("say how many take part with --peers N")
	case f.peer.Timeout <= 0:
		return usage("--timeout must be above zero")
	case cmd.Flags().Changed("min-peers") && (f.peer.MinPeers < 1 || f.peer.MinPeers > f.peer.Peers):
		return usage("--min-peers must be from 1 to the number of --peers")
	}
	if err := cmp.Or(f.server.check(), checkScanFlags(f.sync.Scan)); err != nil {
		return err
	}
	if f.peer.Name == "" {
		if f.peer.Name, err = os.Hostname(); err != nil {
			return fmt.Errorf("the host has no name, so give one with --name: %w", err)
		}
	}
	if err := f.conflicts.load(cmd, &job.Job{Stdin: cmd.InOrStdin()}); err != nil {
		return err
	}
	plan := f.sync.Plan
	f.peer.Source, f.peer.Reference, f.peer.KeepGoing, f.peer.Mirror = plan.Source, plan.Reference, plan.KeepGoing, plan.Mirror
	f.peer.Planner, f.peer.SendOnly, f.peer.Exclude, f.peer.Links = plan.Planner, plan.SendOnly, f.sync.Scan.Exclude, f.sync.Scan.Links
	f.peer.Create, f.peer.Backup, f.peer.DryRun = f.sync.Create, f.sync.Backup, f.sync.DryRun
	if err := f.peer.Validate(); err != nil {
		return usage("%w", err)
	}
	if err := disk.CheckBackup(f.peer.Backup, f.peer.Name, dir); err != nil {
		return err
	}
	f.peer.Token, f.peer.Lead = os.Getenv(tokenVariable), f.server.listen != ""
	if f.peer.Carrier, err = f.multicast.carrier(cmd); err != nil {
		return err
	}
	switch info, err := os.Stat(dir); {
	case err == nil && !info.IsDir():
		return fmt.Errorf("%s is not a folder", dir)
	case !errors.Is(err, fs.ErrNotExist) || dir == "":
		return err
	case !f.peer.Create:
		return fmt.Errorf("the folder %s does not exist; --create makes it", dir)
	}
	return nil
}

func (f *joinFlags) run(cmd *cobra.Command, dir string) error {
	if err := f.check(cmd, dir); err != nil {
		return err
	}
	defer addBallast()()
	start, bar := time.Now(), newProgress(cmd.ErrOrStderr())
	level := slog.LevelInfo
	if f.verbose {
		level = slog.LevelDebug
	}
	f.peer.Logger = newLogger(bar, level)
	f.excludeCredentials(dir)
	f.peer.Progress = func(p exchange.Progress) {
		switch p.Phase {
		case exchange.Listing, exchange.Transferring:
			bar.show(p.Phase.String(), p.Done, p.Total)
		case exchange.Gathering:
			bar.show(fmt.Sprintf("%d of %d peers are here", p.Peers, f.peer.Peers), int64(p.Peers), int64(f.peer.Peers))
		default:
			bar.show(p.Phase.String(), 0, 1)
		}
	}
	result, err := f.exchange(cmd.Context(), dir)
	bar.clear()
	if conflicts, ok := errors.AsType[*store.ConflictsError](err); ok {
		return conflicts // unwrapped, as its own message has a line for each conflict
	}
	if e, ok := errors.AsType[*exchange.Error](err); ok && errors.Is(e, exchange.ErrIncomplete) {
		result = e.Result
	} else if err != nil {
		return err
	}
	// The exchange has ended, so a signal should no longer keep its report from being printed.
	r, reportErr := newJoinReport(context.WithoutCancel(cmd.Context()), f.peer, result, time.Since(start))
	if reportErr != nil {
		return errors.Join(err, reportErr)
	}
	return errors.Join(cmp.Or(r.Err(), err), printReport(cmd, r))
}

// excludeCredentials leaves this run's key and certificate files out of the exchange, if they
// lie in the folder and another user's content could replace or remove them.
func (f *joinFlags) excludeCredentials(dir string) {
	if f.peer.Reference == nil && (f.peer.Source == "" || f.peer.Source == f.peer.Name) {
		return
	}
	literal := strings.NewReplacer(`\`, `\\`, "*", `\*`, "?", `\?`, "[", `\[`, " ", `\ `)
	for _, file := range []string{cmp.Or(f.server.creds, os.Getenv("NATS_CREDS")), f.server.nkey, f.server.cert, f.server.key, f.server.ca} {
		if name, ok := disk.NameIn(dir, file); ok {
			f.peer.Exclude = append(f.peer.Exclude, "/"+literal.Replace(name))
			f.peer.Logger.Warn(fmt.Sprintf("%q: it is excluded, since this run logs in with it", name))
		}
	}
}

func (f *joinFlags) exchange(ctx context.Context, dir string) (*exchange.Result, error) {
	transport, disconnect, err := f.server.connect(ctx, f.peer)
	if err != nil {
		return nil, err
	}
	defer disconnect()
	f.peer.Transport = transport
	return exchange.JoinFolder(ctx, f.peer, dir)
}
