package prose

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestListsAreCutShort(t *testing.T) {
	letters := strings.Split("abcdefghijklmn", "")
	for count, want := range map[int]string{
		0:  "",
		1:  "a",
		2:  "a and b",
		12: "a, b, c, d, e, f, g, h, i, j, k and l",
		13: "a, b, c, d, e, f, g, h, i, j, k, l and 1 more",
	} {
		assert.Equal(t, want, And(letters[:count]))
	}
	assert.Equal(t, "a b c d e f g h i j k l and 2 more", Join(letters, " "))
	assert.Equal(t, "a; b; c; d; e; f; g; h; i; j; k; l; and 2 more", Clauses(letters))
	assert.Equal(t, `"a", "\x1b[0m"`, Names([]string{"a", "\x1b[0m"}))
}

func TestLinesAreCutShortByKind(t *testing.T) {
	items := strings.Split(strings.Repeat("a", MaxAlike+3)+strings.Repeat("b", MaxAlike), "")
	same := func(s string) string { return s }
	lines := Lines(items, same, same, func(kind string, count int) string { return fmt.Sprintf(" %d more %s", count, kind) })
	assert.Equal(t, strings.Repeat("a", MaxAlike)+strings.Repeat("b", MaxAlike)+" 3 more a", strings.Join(lines, ""))
}
