package replica

import (
	"log/slog"
	"slices"
	"sync"

	"example.com/quasicast/internal/escape"
	"example.com/quasicast/internal/manifest"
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
	list []manifest.Warning
}

// Add keeps and logs the warnings that are new.
func (l *WarningLog) Add(warnings []manifest.Warning) {
	if len(warnings) == 0 {
		return
	}
	for _, line := range manifest.WarningLines(l.keep(warnings), l.All) {
		if l.Logger != nil {
			l.Logger.Warn(escape.Text(line))
		}
	}
}

func (l *WarningLog) keep(warnings []manifest.Warning) (added []manifest.Warning) {
	l.mu.Lock()
	defer l.mu.Unlock()
	known := make(map[manifest.Warning]bool, len(l.list))
	for _, w := range l.list {
		known[w] = true
	}
	added = slices.DeleteFunc(slices.Clone(warnings), func(w manifest.Warning) bool { return known[w] })
	l.list = append(l.list, added...)
	return added
}

// List returns the warnings in the order in which they came.
func (l *WarningLog) List() []manifest.Warning {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Clone(l.list)
}
