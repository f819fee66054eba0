package exchange

import (
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"

	"example.com/quasicast/internal/manifest"
)

// A ledger remembers, from round to round, the names of a [Store] that have had
// trouble. A name only moves forward,
//
//	sound → bad → restored → barred
//
// and may skip to the end. The one way back is from bad to sound, when a second read
// goes well, and a name takes it once. So every fault moves a name on or counts against
// it, and the rounds come to an end. It is safe for concurrent use.
type ledger struct {
	logger *slog.Logger

	mu       sync.Mutex
	mishaps  map[string]mishap
	warnings int
}

type condition int

const (
	sound    condition = iota
	bad                // the copy is not offered, and is replaced if the rule allows
	restored           // it has been written anew
	barred             // the name is neither offered nor wanted
)

type mishap struct {
	condition condition
	cause     error
	was       manifest.Entry // the bad copy as it was listed; no pieces if it was never read
	doubted   bool           // it has had a fault that may have been a passing one
}

// maxWarnings keeps a store that fails altogether from flooding the log.
const maxWarnings = 10

func (l *ledger) update(name string, change func(*mishap)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.mishaps == nil {
		l.mishaps = map[string]mishap{}
	}
	m := l.mishaps[name]
	change(&m)
	l.mishaps[name] = m
}

func (l *ledger) of(name string) mishap {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.mishaps[name]
}

// spoil notes that a copy could not be read, or had other bytes.
func (l *ledger) spoil(was manifest.Entry, cause error) {
	warn := false
	l.update(was.Path, func(m *mishap) {
		switch m.condition {
		case sound:
			m.condition, m.cause, m.was = bad, cause, was
			l.warnings++
			warn = l.warnings <= maxWarnings
		case restored:
			m.condition, m.cause = barred, fmt.Errorf("it is bad again after it was written anew: %w", cause)
		}
	})
	if warn {
		l.logger.Warn("a copy is damaged or cannot be read", "segment", fmt.Sprintf("%q", was.Path), "error", cause)
	}
}

// reread notes how a second read of a bad copy has ended.
func (l *ledger) reread(name string, cause error) {
	l.update(name, func(m *mishap) {
		if m.cause = cause; cause == nil {
			m.condition = sound
		}
	})
}

// bar gives a name up.
func (l *ledger) bar(name string, cause error) {
	l.update(name, func(m *mishap) { m.condition, m.cause = barred, cause })
}

// doubt notes a fault that a name may have caused, and reports whether it is the second.
func (l *ledger) doubt(name string) (again bool) {
	l.update(name, func(m *mishap) { again, m.doubted = m.doubted, true })
	return again
}

// written notes that the store has taken a name.
func (l *ledger) written(name string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if m := l.mishaps[name]; m.condition == bad {
		m.condition = restored
		l.mishaps[name] = m
	}
}

// names returns those in a condition, in order.
func (l *ledger) names(c condition) []string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.DeleteFunc(slices.Sorted(maps.Keys(l.mishaps)), func(name string) bool { return l.mishaps[name].condition != c })
}

func (m mishap) unusable() bool { return m.condition == bad || m.condition == barred }
