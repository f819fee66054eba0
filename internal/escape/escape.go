// Package escape makes untrusted text, such as file names and peers' messages, safe to print.
package escape

import (
	"strconv"
	"strings"
	"unicode/utf8"
)

// Text replaces control characters, other non-graphic characters and invalid UTF-8 by
// Go escapes such as \x1b, so that s cannot send commands to a terminal.
func Text(s string) string {
	var b strings.Builder
	for len(s) > 0 {
		r, n := utf8.DecodeRuneInString(s)
		if strconv.IsGraphic(r) && (r != utf8.RuneError || n > 1) {
			b.WriteString(s[:n])
		} else {
			quoted := strconv.Quote(s[:n])
			b.WriteString(quoted[1 : len(quoted)-1])
		}
		s = s[n:]
	}
	return b.String()
}
