// Package report says what a plan or an exchange comes to, as text and as JSON.
package report

import (
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/dustin/go-humanize"
)

// Text escapes whatever in s could steer a terminal.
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

// Count returns a number and a noun: "1 file", "2,000 files".
func Count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return number(n) + " " + noun
}

// Bytes returns a size: "1.5 MiB".
func Bytes(n int64) string { return humanize.IBytes(uint64(n)) }

func number(n int) string { return humanize.Comma(int64(n)) }

// list joins up to twelve items.
func list(items []string, separator string) string {
	const most = 12
	if len(items) > most {
		return fmt.Sprintf("%s and %s more", strings.Join(items[:most], separator), number(len(items)-most))
	}
	return strings.Join(items, separator)
}
