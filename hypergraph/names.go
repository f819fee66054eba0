package hypergraph

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"example.com/quasicast/internal/ascending"
)

// compareNames is the canonical order: bytewise, except that runs of digits compare
// as numbers (s2 < s10). Names that differ only in leading zeros compare bytewise.
func compareNames(a, b string) int {
	x, y := a, b
	for x != "" && y != "" {
		if !isDigit(x[0]) || !isDigit(y[0]) {
			if x[0] != y[0] {
				return cmp.Compare(x[0], y[0])
			}
			x, y = x[1:], y[1:]
			continue
		}
		var m, n string
		m, x = cutNumber(x)
		n, y = cutNumber(y)
		if len(m) != len(n) {
			return cmp.Compare(len(m), len(n))
		}
		if c := strings.Compare(m, n); c != 0 {
			return c
		}
	}
	return cmp.Or(cmp.Compare(len(x), len(y)), strings.Compare(a, b))
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

// cutNumber splits s after its leading digits, and drops their leading zeros.
func cutNumber(s string) (digits, rest string) {
	start := 0
	for start < len(s) && s[start] == '0' {
		start++
	}
	end := start
	for end < len(s) && isDigit(s[end]) {
		end++
	}
	return s[start:end], s[end:]
}

// sortNames returns the names in canonical order, the old place of each sorted name, and
// the new place of each given one.
func sortNames(names []string) (sorted []string, order, place []int) {
	order = ascending.UpTo(len(names))
	slices.SortFunc(order, func(i, j int) int { return compareNames(names[i], names[j]) })
	sorted, place = make([]string, len(names)), make([]int, len(names))
	for to, from := range order {
		sorted[to], place[from] = names[from], to
	}
	return sorted, order, place
}

// numberedNames returns prefix1 to prefixN, which are in canonical order.
func numberedNames(prefix string, n int) []string {
	names := make([]string, n)
	for i := range names {
		names[i] = prefix + strconv.Itoa(i+1)
	}
	return names
}

func numberedSegment(s int) string { return "s" + strconv.Itoa(s+1) }
