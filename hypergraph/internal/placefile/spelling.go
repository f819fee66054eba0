package placefile

import (
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"example.com/quasicast/hypergraph/internal/holdings"
)

// trim drops the blank and invisible characters around a value from a file.
func trim(value string) string {
	if plain := func(c byte) bool { return ' ' < c && c < utf8.RuneSelf }; value != "" && plain(value[0]) && plain(value[len(value)-1]) {
		return value
	}
	return strings.TrimFunc(value, func(r rune) bool { return unicode.IsSpace(r) || isInvisible(r) })
}

// isInvisible reports a byte-order mark, a zero-width space or a mark of text direction.
func isInvisible(r rune) bool { return r >= 0x2000 && r <= 0xFFFF && unicode.Is(unicode.Cf, r) }

// newListFile returns a file with an empty list, whose names are validated as they
// come. line returns the line that the reader is at. validate, if not nil, is a
// further check of the format's own.
func newListFile(opts Options, line func() int, validate func(name string) error) *File {
	file := &File{List: holdings.NewList(opts.Limits)}
	users, segments := file.List.Users, file.List.Segments
	users.Validate, segments.Validate = nameValidator(users, opts.MaxNameLength, validate), nameValidator(segments, opts.MaxNameLength, validate)
	warnOfLookalikes(file, users, line, userLookalikes(opts.KnownUsers))
	warnOfLookalikes(file, segments, line, segmentLookalikes(segments))
	return file
}

// nameValidator returns the check for each new name in a table of names. It refuses
// one that is too long, is damaged, or differs from another only as plainForm
// describes. Then it calls validate, if that is not nil.
func nameValidator(table *holdings.Names, maxLength int, validate func(name string) error) func(name string) error {
	spelt := map[string]string{} // by plain form, the names that differ from it
	return func(name string) error {
		if len(name) > maxLength {
			return holdings.TooMany("bytes in a name", maxLength)
		}
		if strings.Contains(name, "\uFFFD") {
			return invalidf("the %s %s has a character that could not be decoded; save the original as UTF-8", table.What, quoted(name))
		}
		plain := plainForm(name)
		other, clash := spelt[plain]
		if plain != name {
			spelt[plain] = name
			if table.Has(plain) {
				other, clash = plain, true
			}
		}
		if clash {
			return invalidf("the %ss %+.60q and %+.60q may be one name spelt in two ways; make them equal or plainly different",
				table.What, other, name)
		}
		if validate != nil {
			return validate(name)
		}
		return nil
	}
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
