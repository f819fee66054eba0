package manifest

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestTheRuleForOverwriting(t *testing.T) {
	one, two, other := Piece{Hash: 11}, Piece{Hash: 12}, Piece{Hash: 13}
	file := func(pieces ...Piece) *Entry { return &Entry{Size: int64(len(pieces)) * LargestPiece, Pieces: pieces} }
	right, absent := file(one, two), &Entry{Kind: Absent}
	const noConsent = "nothing shows that it is wrong"
	for name, c := range map[string]struct {
		Overwrite
		refusal string
	}{
		"nothing known":       {Overwrite{}, "right content is not known"},
		"named":               {Overwrite{Right: right, Named: true}, ""},
		"named for removal":   {Overwrite{Right: absent, Named: true}, ""},
		"only differs":        {Overwrite{Right: right, Listed: file(one, other)}, noConsent},
		"damaged":             {Overwrite{Right: right, Damaged: true}, ""},
		"bad piece":           {Overwrite{Right: right, Damaged: true, Listed: file(one, BadPiece)}, ""},
		"only a size":         {Overwrite{Right: right, Damaged: true, Listed: &Entry{Size: right.Size}}, ""},
		"another, damaged":    {Overwrite{Right: right, Damaged: true, Listed: file(other, BadPiece)}, noConsent},
		"longer, damaged":     {Overwrite{Right: right, Damaged: true, Listed: file(one, two, BadPiece)}, noConsent},
		"removal for damage":  {Overwrite{Right: absent, Damaged: true}, noConsent},
		"source cannot read":  {Overwrite{Named: true, Damaged: true}, "right content is not known"},
		"changed":             {Overwrite{Right: right, Named: true, Damaged: true, Changed: true}, "changed since the inventory"},
		"cannot be looked at": {Overwrite{Right: right, Named: true, Unverified: true}, "may have changed"},
		"last copy":           {Overwrite{Right: absent, Named: true, LastCopyOf: "x"}, `last copy of a piece of "x"`},
		"input":               {Overwrite{Right: right, Named: true, Input: true}, "reference of this run"},
	} {
		if c.refusal == "" {
			assert.NoError(t, c.Check(), name)
		} else {
			assert.ErrorContains(t, c.Check(), c.refusal, name)
		}
	}
}
