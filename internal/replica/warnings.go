package replica

import (
	"fmt"
	"log/slog"
	"slices"
	"sync"

	"example.com/quasicast/internal/escape"
	"example.com/quasicast/internal/prose"
	"example.com/quasicast/store"
)

// A WarningLog collects the warnings of one run, from its plan and its replicas. Every round
// may come upon the same things, so it keeps and logs each warning once. It is safe for
// concurrent use.
type WarningLog struct {
	// Logger may be nil.
	Logger *slog.Logger
	// All logs every warning, and not just the first few of each kind.
	All bool

	mu   sync.Mutex
	list []store.Warning
}

// Add keeps and logs the warnings that are new.
func (l *WarningLog) Add(warnings []store.Warning) {
	if len(warnings) == 0 {
		return
	}
	for _, line := range warningLines(l.keep(warnings), l.All) {
		if l.Logger != nil {
			l.Logger.Warn(escape.Text(line))
		}
	}
}

func (l *WarningLog) keep(warnings []store.Warning) (added []store.Warning) {
	l.mu.Lock()
	defer l.mu.Unlock()
	known := make(map[store.Warning]bool, len(l.list))
	for _, w := range l.list {
		known[w] = true
	}
	added = slices.DeleteFunc(slices.Clone(warnings), func(w store.Warning) bool { return known[w] })
	l.list = append(l.list, added...)
	return added
}

// List returns the warnings in the order in which they came.
func (l *WarningLog) List() []store.Warning {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Clone(l.list)
}

// warningLines puts warnings into words. Unless all is set, it gives only the first
// few with each text, and counts the rest.
func warningLines(warnings []store.Warning, all bool) []string {
	kind := func(w store.Warning) store.Warning {
		if all {
			return w
		}
		return store.Warning{Text: w.Text}
	}
	line := func(w store.Warning) string {
		if w.User == "" {
			return fmt.Sprintf("%q: %s", w.Path, w.Text)
		}
		return fmt.Sprintf("at %q, %q: %s", w.User, w.Path, w.Text)
	}
	return prose.Lines(warnings, kind, line, func(w store.Warning, count int) string { return fmt.Sprintf("and %d more: %s", count, w.Text) })
}
