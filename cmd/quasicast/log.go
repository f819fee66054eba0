package main

import (
	"context"
	"io"
	"log/slog"
	"slices"
	"strings"

	"example.com/quasicast/internal/escape"
)

// A lineHandler prints each log record on standard error as one line, in the form of the
// command's error messages. It erases the progress bar first.
type lineHandler struct {
	bar   *progress
	level slog.Level
	attrs []slog.Attr
}

func newLogger(bar *progress, level slog.Level) *slog.Logger {
	return slog.New(&lineHandler{bar: bar, level: level})
}

func (h *lineHandler) Enabled(_ context.Context, level slog.Level) bool { return level >= h.level }

func (h *lineHandler) WithGroup(string) slog.Handler { return h }

func (h *lineHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return &lineHandler{h.bar, h.level, slices.Concat(h.attrs, attrs)}
}

func (h *lineHandler) Handle(_ context.Context, r slog.Record) error {
	line := r.Message
	if r.Level >= slog.LevelWarn {
		line = "warning: " + line
	}
	var details []string
	for _, a := range slices.AppendSeq(slices.Clone(h.attrs), r.Attrs) {
		details = append(details, a.Key+": "+a.Value.Resolve().String())
	}
	if details != nil {
		line += " (" + strings.Join(details, ", ") + ")"
	}
	h.bar.mu.Lock()
	defer h.bar.mu.Unlock()
	h.bar.erase()
	_, err := io.WriteString(h.bar.stderr, "quasicast: "+escape.Text(line)+"\n")
	return err
}
