package objects

import (
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"

	"example.com/quasicast/internal/manifest"
)

// A faultTable remembers, from round to round, the names that have had trouble. A name only
// moves forward,
//
//	healthy → suspect → restored → failed
//
// and may skip to the end. The one way back is from suspect to healthy, when a second read
// goes well, and that uses up the name's one retry. So every fault moves a name on or uses its
// retry, and the rounds come to an end. It is safe for concurrent use.
type faultTable struct {
	logger *slog.Logger

	mu       sync.Mutex
	byName   map[string]history
	suspects int // how many names have become suspect
}

type health int

const (
	healthy  health = iota
	suspect         // a read has gone wrong; the copy is not offered, and is replaced if the rule allows
	restored        // it has been written anew
	failed          // the name is given up: neither offered nor wanted, and reported as a problem
)

// A history is what is known of one name. The zero value is that of a healthy one.
type history struct {
	health  health
	cause   error          // of the last step to suspect or failed
	listed  manifest.Entry // the suspect copy as it was listed; no pieces if it was never read
	retried bool           // one fault has been put down to bad luck
}

func (h history) unusable() bool { return h.health == suspect || h.health == failed }

// maxLogged keeps a store that fails altogether from flooding the log.
const maxLogged = 10

func (t *faultTable) update(name string, change func(*history)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	h := t.byName[name]
	change(&h)
	t.byName[name] = h
}

func (t *faultTable) of(name string) history {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.byName[name]
}

// markSuspect notes that a copy could not be read, or had other bytes.
func (t *faultTable) markSuspect(listed manifest.Entry, cause error) {
	log := false
	t.update(listed.Path, func(h *history) {
		switch h.health {
		case healthy:
			h.health, h.cause, h.listed = suspect, cause, listed
			t.suspects++
			log = t.suspects <= maxLogged
		case restored:
			h.health, h.cause = failed, fmt.Errorf("it is bad again after it was written anew: %w", cause)
		}
	})
	if log {
		t.logger.Warn("a copy is damaged or cannot be read", "segment", fmt.Sprintf("%q", listed.Path), "error", cause)
	}
}

// markReread notes how a second read of a suspect copy has ended.
func (t *faultTable) markReread(name string, cause error) {
	t.update(name, func(h *history) {
		if h.cause = cause; cause == nil {
			h.health = healthy
		}
	})
}

// markWritten notes that the store has taken a name.
func (t *faultTable) markWritten(name string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if h := t.byName[name]; h.health == suspect { // a healthy name gets no entry
		h.health = restored
		t.byName[name] = h
	}
}

// fail gives a name up.
func (t *faultTable) fail(name string, cause error) {
	t.update(name, func(h *history) { h.health, h.cause = failed, cause })
}

// takeRetry reports whether a name still had its one retry, and uses it up.
func (t *faultTable) takeRetry(name string) (had bool) {
	t.update(name, func(h *history) { had, h.retried = !h.retried, true })
	return had
}

// names returns those of some health, in order.
func (t *faultTable) names(h health) []string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.DeleteFunc(slices.Sorted(maps.Keys(t.byName)), func(name string) bool { return t.byName[name].health != h })
}
