package replica

import (
	"log/slog"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"example.com/quasicast/store"
)

func TestWarningsOfOneKindAreCutShort(t *testing.T) {
	warnings := []store.Warning{{Path: "first", Text: "rare"}}
	for i := range 23 {
		warnings = append(warnings, store.Warning{User: "a", Path: string(rune('a' + i)), Text: "common"})
	}
	assert.Len(t, warningLines(warnings, true), 24)
	lines := warningLines(warnings, false)
	assert.Equal(t, []string{`"first": rare`, `at "a", "a": common`}, lines[:2])
	assert.Equal(t, []string{`at "a", "t": common`, "and 3 more: common"}, lines[20:])
}

func TestAWarningIsKeptAndLoggedOnce(t *testing.T) {
	var out strings.Builder
	log := WarningLog{Logger: slog.New(slog.NewTextHandler(&out, nil))}
	a, b := store.Warning{Path: "a"}, store.Warning{Path: "b"}
	log.Add([]store.Warning{b})
	log.Add([]store.Warning{a, b})
	assert.Equal(t, []store.Warning{b, a}, log.List())
	assert.Equal(t, 2, strings.Count(out.String(), "\n"))
}
