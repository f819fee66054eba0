package hypergraph

import (
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// trim drops the blank and invisible characters around a value from a file.
func trim(value string) string {
	return strings.TrimFunc(value, func(r rune) bool { return unicode.IsSpace(r) || isInvisible(r) })
}

// isInvisible reports a byte-order mark, a zero-width space or a mark of text direction.
func isInvisible(r rune) bool { return r >= 0x2000 && r <= 0xFFFF && unicode.Is(unicode.Cf, r) }

// newFileList returns a list for the names in a file. It refuses a name that is too
// long, damaged or a second spelling of another, and one that the format's own vet does.
func newFileList(vet func(name string) error) *copyList {
	list := newCopyList()
	for _, table := range []*nameTable{&list.users, &list.segments} {
		spelt := map[string]string{} // by plain form, the names that differ from it
		table.vet = func(name string) error {
			if len(name) > MaxNameLength {
				return tooMany("bytes in a name", MaxNameLength)
			}
			if strings.Contains(name, "\uFFFD") {
				return invalidf("the %s %s has a character that could not be decoded; save the original as UTF-8",
					table.what, quoted(name))
			}
			plain := plainForm(name)
			other, clash := spelt[plain]
			if plain != name {
				spelt[plain] = name
				if table.has(plain) {
					other, clash = plain, true
				}
			}
			if clash {
				return invalidf("the %ss %+.60q and %+.60q may be one name spelt in two ways; make them equal or plainly different",
					table.what, other, name)
			}
			if vet != nil {
				return vet(name)
			}
			return nil
		}
	}
	return list
}

// plainForm undoes what programs do to a name unasked: decomposed accents, no-break
// spaces, full-width digits, invisible characters, and 7.0 for 7.
func plainForm(name string) string {
	if whole, fraction, ok := strings.Cut(name, "."); ok && isNumber(whole) && fraction == "0" {
		return whole
	}
	if !strings.ContainsFunc(name, func(r rune) bool { return r >= utf8.RuneSelf }) {
		return name
	}
	return norm.NFKC.String(strings.Map(func(r rune) rune {
		if isInvisible(r) {
			return -1
		}
		return r
	}, name))
}

func isNumber(text string) bool { return text != "" && strings.TrimLeft(text, "0123456789") == "" }
