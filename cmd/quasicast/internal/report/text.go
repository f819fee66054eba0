// Package report describes plans and the results of commands, as text and as JSON.
package report

import (
	"github.com/dustin/go-humanize"
)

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
