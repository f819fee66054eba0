// Package prose words lists for messages. A run can concern millions of names, so every
// list is cut short, and says how much it leaves out.
package prose

import (
	"fmt"
	"strconv"
	"strings"
)

// MaxItems is the most items that [Join], [Clauses] and [And] spell out.
const MaxItems = 12

// Join puts a separator between the first items, and counts the rest: "a, b and 5 more".
func Join(items []string, separator string) string { return join(items, separator, " ") }

// Clauses is [Join] for items that are sentences, of which the count must not read as a
// part: "a; b; and 5 more".
func Clauses(items []string) string { return join(items, "; ", "; ") }

func join(items []string, separator, beforeCount string) string {
	if more := len(items) - MaxItems; more > 0 {
		return fmt.Sprintf("%s%sand %d more", strings.Join(items[:MaxItems], separator), beforeCount, more)
	}
	return strings.Join(items, separator)
}

// And is [Join] for a sentence: "a, b and c".
func And(items []string) string {
	if last := len(items) - 1; last > 0 && last < MaxItems {
		return strings.Join(items[:last], ", ") + " and " + items[last]
	}
	return Join(items, ", ")
}

// Quote returns names as Go string literals, which are safe to print.
func Quote(names []string) []string {
	quoted := make([]string, len(names))
	for i, name := range names {
		quoted[i] = strconv.Quote(name)
	}
	return quoted
}

// Names quotes names and joins them with commas.
func Names(names []string) string { return Join(Quote(names), ", ") }

// MaxAlike is the most lines that [Lines] gives to items of one kind.
const MaxAlike = 20

// Lines returns a line for each of the first items of every kind, in their order. After
// these comes one line for each kind that has more, from the function rest.
func Lines[T any, K comparable](items []T, kind func(T) K, line func(T) string, rest func(kind K, count int) string) (lines []string) {
	counts := make(map[K]int)
	var cutShort []K
	for _, item := range items {
		k := kind(item)
		if counts[k]++; counts[k] <= MaxAlike {
			lines = append(lines, line(item))
		} else if counts[k] == MaxAlike+1 {
			cutShort = append(cutShort, k)
		}
	}
	for _, k := range cutShort {
		lines = append(lines, rest(k, counts[k]-MaxAlike))
	}
	return lines
}
