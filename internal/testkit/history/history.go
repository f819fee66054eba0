// Package history turns a fuzzer's bytes into copies of a data set that have gone wrong.
package history

import (
	"maps"
	"strings"

	"example.com/quasicast/internal/manifest"
	"example.com/quasicast/internal/testkit/testdir"
)

// A Script gives the fuzzer's choices, and then zeros.
type Script []byte

// Seeded returns so many random choices.
func Seeded(seed, length int) Script { return Script(testdir.Random(seed, length)) }

// Choose returns one of 0 to n-1, for n up to 256.
func (s *Script) Choose(n int) (choice int) {
	if len(*s) > 0 {
		choice, *s = int((*s)[0])%n, (*s)[1:]
	}
	return choice
}

// AnyName returns one of the names of [Good].
func (s *Script) AnyName() string {
	return []string{"image", "d/model", "d/e/small", "e/zeros"}[s.Choose(4)]
}

// Good returns the data set. Its files have tails, holes, and pieces in common.
func Good() testdir.Tree {
	return testdir.Tree{
		"image": Spell("ab.a") + testdir.Random(1, 5000), "d/model": Spell("cb"),
		"d/e/small": testdir.Random(2, 300), "e/zeros": Spell(".")[:5000],
	}
}

// Copy returns a user's copy of a tree, after up to five faults. A new name has the
// user's in it, so that no two users disagree on it.
func (s *Script) Copy(user string, good testdir.Tree) testdir.Tree {
	tree := maps.Clone(good)
	for range s.Choose(6) {
		name, other := s.AnyName(), s.AnyName()
		content, ok := tree[name]
		if !ok {
			continue
		}
		at := len(content) * s.Choose(256) / 256
		switch s.Choose(9) {
		case 0, 7, 8: // damage
			tree[name] = content[:at] + "!" + content[min(at+1, len(content)):]
		case 1: // cut
			tree[name] = content[:at]
		case 2: // grow
			tree[name] += content[:at]
		case 3: // rename
			tree[name+"."+user] = content
			delete(tree, name)
		case 4: // repeat
			tree[name+"."+user] = content
		case 5: // swap
			tree[name], tree[other] = tree[other], content
		case 6:
			delete(tree, name)
		}
	}
	return tree
}

// Spell returns a content with a whole piece for each letter. A dot is zeros.
func Spell(letters string) string {
	var b strings.Builder
	for _, letter := range letters {
		if letter == '.' {
			b.Write(make([]byte, manifest.LargestPiece))
		} else {
			b.WriteString(testdir.Random(int(letter)+1000, manifest.LargestPiece))
		}
	}
	return b.String()
}

// Pieces returns the bytes of each piece of a content, but for those that are zeros.
func Pieces(content string) (pieces []string) {
	for i := range manifest.CountPieces(int64(len(content))) {
		offset, length := manifest.PieceAt(int64(len(content)), i)
		if piece := content[offset:][:length]; strings.Count(piece, "\x00") < length {
			pieces = append(pieces, piece)
		}
	}
	return pieces
}
