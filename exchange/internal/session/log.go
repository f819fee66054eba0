package session

import (
	"context"
	"log/slog"
)

// A deferredLog is the machine's log handler. The machine runs under the session's lock, and the
// user's handler may block, so records wait here until the lock has been released.
type deferredLog struct {
	slog.Handler // for the methods that the machine does not call
	records      []slog.Record
}

func (*deferredLog) Enabled(context.Context, slog.Level) bool { return true }

func (l *deferredLog) Handle(_ context.Context, r slog.Record) error {
	l.records = append(l.records, r.Clone())
	return nil
}

func writeLog(h slog.Handler, records []slog.Record) {
	for _, r := range records {
		if ctx := context.Background(); h.Enabled(ctx, r.Level) {
			_ = h.Handle(ctx, r) // slog.Logger drops this error too
		}
	}
}
