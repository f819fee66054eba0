package manifest

import (
	"fmt"
	"slices"
	"strings"

	"github.com/git-pkgs/gitignore"
)

// Exclude patterns travel in the inventories, and each user's patterns hold for all
// users. A scan applies its own, and the merge applies everyone's.

const maxPatterns = 1 << 14

// An Exclusion says which names take no part. Each user's patterns are one
// .gitignore file, so one user's "!" cannot bring in what another excludes.
type Exclusion []*gitignore.Matcher

// NewExclusion compiles lists of patterns.
func NewExclusion(lists ...[]string) (Exclusion, error) {
	var x Exclusion
	for i, patterns := range lists {
		if len(patterns) == 0 || slices.ContainsFunc(lists[:i], func(l []string) bool { return slices.Equal(l, patterns) }) {
			continue
		}
		if len(patterns) > maxPatterns {
			return nil, fmt.Errorf("%d patterns, above the limit of %d", len(patterns), maxPatterns)
		}
		matcher := gitignore.New("") // with no root, it reads no file
		for _, pattern := range patterns {
			switch {
			case strings.TrimSpace(pattern) == "" || len(pattern) > MaxText || strings.ContainsAny(pattern, "\r\n"):
				return nil, fmt.Errorf("the pattern %.80q is not one line of 1 to %d bytes", pattern, MaxText)
			case pattern[0] == '#':
				return nil, fmt.Errorf(`the pattern %q is a comment; for names that start with #, write \#`, pattern)
			case strings.HasPrefix(pattern, "./"):
				return nil, fmt.Errorf("the pattern %q matches nothing; for the top of the folder, write %s", pattern, pattern[1:])
			}
			matcher.AddPatterns([]byte(pattern), "")
			if errs := matcher.Errors(); len(errs) > 0 {
				return nil, fmt.Errorf("the pattern %q is invalid: %s", pattern, errs[0].Message)
			}
		}
		x = append(x, matcher)
	}
	return x, nil
}

// Covers reports whether a name is excluded, or lies in a folder that is.
func (x Exclusion) Covers(name string, folder bool) bool {
	return slices.ContainsFunc(x, func(m *gitignore.Matcher) bool { return m.MatchPath(name, folder) })
}
