package placefile

import (
	"cmp"
	"regexp"
	"strings"
	"unicode"

	"example.com/quasicast/hypergraph/internal/holdings"
)

// Some names differ only as people's spellings of one name do, and yet may be two: files
// A and a, or the hosts n1 and n01. They stay apart, with a warning.

// maxLookalikes bounds the warnings about users, and those about segments.
const maxLookalikes = 5

// warnOfLookalikes makes names.Validate also warn of a name that is nearly like an
// earlier one. earlier is given each new name, and returns such a name, or else "".
func warnOfLookalikes(file *File, names *holdings.Names, line func() int, earlier func(name string) string) {
	validate, found := names.Validate, 0
	names.Validate = func(name string) error {
		if err := validate(name); err != nil || found > maxLookalikes {
			return err
		}
		other := earlier(name)
		if other == "" {
			return nil
		}
		if found++; found <= maxLookalikes {
			file.warnf(line(), "%s and %s are read as two %ss; if they are one, spell them alike", quoted(other), quoted(name), names.What)
		} else {
			file.warnf(line(), "more %ss have names that are nearly alike, from %s on", names.What, quoted(name))
		}
		return nil
	}
}

// segmentLookalikes returns the function that finds, for warnOfLookalikes, an earlier
// segment that is spelt nearly alike.
func segmentLookalikes(names *holdings.Names) func(name string) string {
	// By folded form, the first name that has it. A name that is its own form is found in
	// names instead, so most files need no second table.
	folded := map[string]int32{}
	return func(name string) string {
		form := foldSegment(name)
		if i, ok := folded[form]; ok {
			return names.All[i]
		}
		if form == name {
			return ""
		}
		if names.Has(form) {
			return form
		}
		folded[strings.Clone(form)] = int32(len(names.All))
		return ""
	}
}

// userLookalikes returns the function that finds, for warnOfLookalikes, an earlier
// user who is spelt nearly alike. The known users count as earlier, and get no warning
// themselves. A host that is named both with its domain and without is alike too; but
// hosts of one name in two domains are plainly two.
func userLookalikes(known []string) func(name string) string {
	byForm, byHost, isKnown := map[string]string{}, map[string]string{}, map[string]bool{}
	earlier := func(name string) (other string) {
		if isKnown[name] {
			return ""
		}
		name = strings.Clone(name)
		form := foldUser(name)
		other, byForm[form] = cmp.Or(byForm[form], byHost[form]), cmp.Or(byForm[form], name)
		if parts := hostInDomain.FindStringSubmatch(name); parts != nil {
			host := foldUser(parts[1])
			other, byHost[host] = cmp.Or(other, byForm[host]), name
		}
		return other
	}
	for _, name := range known {
		earlier(name)
		isKnown[name] = true
	}
	return earlier
}

// foldSegment drops case, and the zeros before a plain number. It goes no further, because
// among millions of hashes or paths some would meet by chance.
func foldSegment(name string) string {
	if len(name) > 1 && name[0] == '0' && isNumber(name) {
		return strings.TrimLeft(name[:len(name)-1], "0") + name[len(name)-1:]
	}
	return foldCase(name)
}

// foldCase drops case. It goes by way of the upper case, so that the two small sigmas
// become one, as do i and the dotless i.
func foldCase(name string) string {
	return strings.Map(func(r rune) rune { return unicode.ToLower(unicode.ToUpper(r)) }, name)
}

var (
	leadingZeros = regexp.MustCompile(`(^|\D)0+(\d)`)
	beforeNumber = regexp.MustCompile(`(\pL)[-_. ](\d)`)
	joiners      = strings.NewReplacer("_", "-", " ", "-")
)

// foldUser also drops what varies when people type a host: Node_01, node-1 and node1. are alike.
func foldUser(name string) string {
	name = joiners.Replace(foldCase(strings.TrimSuffix(name, ".")))
	return leadingZeros.ReplaceAllString(beforeNumber.ReplaceAllString(name, "$1$2"), "$1$2")
}

// hostInDomain matches a host's full name, and not an address or a name such as osd.3.
var hostInDomain = regexp.MustCompile(`^([\w-]*[A-Za-z][\w-]*)(?:\.[\w-]+)*\.[A-Za-z]{2,}\.?$`)
