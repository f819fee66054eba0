package manifest

import "slices"

// A plan stores each distinct piece once, as a content, and each file as a list of
// content numbers. Equal pieces are therefore sent once, wherever they occur. Two pieces
// count as equal in different places only if both their hashes match; see [Piece].

// A Content is a distinct piece: the unit that users hold and want, and that is
// packed into segments. Any number of places in the plan's files may have it.
type Content struct {
	Piece
	Size    int32
	Segment int32
}

// These stand in place of the number of a content.
const (
	// Zeros is a piece of a file that is all zeros. It is never sent. Objects have none.
	Zeros = -1
	// Lost is a piece that no user holds. Its file is written at no user.
	Lost = -2
)

// A Place is a piece of one of the plan's names: the name's index, and the piece's index
// in that file.
type Place struct{ Name, Piece int32 }

// ContentsOf returns the content of each piece of a name, or [Zeros] or [Lost].
func (p *Plan) ContentsOf(name int) []int32 {
	return p.contentOf[p.firstPiece[name]:p.firstPiece[name+1]]
}

// Places returns all places that have a content, in ascending order.
func (p *Plan) Places(content int) []Place {
	index := p.places()
	return index.places[index.first[content]:index.first[content+1]]
}

// Offset returns where in its file a place starts.
func (p *Plan) Offset(place Place) int64 {
	offset, _ := PieceAt(p.Names[place.Name].Size, int(place.Piece))
	return offset
}

// Entry returns one of the plan's names with its pieces, none of which may be lost.
func (p *Plan) Entry(name int) Entry {
	e := p.Names[name]
	for i, content := range p.ContentsOf(name) {
		if content >= 0 {
			e.Pieces = append(e.Pieces, p.Contents[content].Piece)
		} else {
			_, length := PieceAt(e.Size, i)
			e.Pieces = append(e.Pieces, ZeroPiece(length))
		}
	}
	return e
}

// Match calls found for each piece of a file that is one of the plan's contents. If the
// file is a copy of one of the plan's names, right or not, name is that one's index, and
// otherwise it is negative. A piece matches the content at its own place in that name,
// and any content with its key.
//
// Planning and a user's folder both use Match, so the folder finds every piece that the
// plan expects it to have.
func (p *Plan) Match(name int, file *Entry, found func(piece, content int)) {
	var right []int32
	if name >= 0 {
		right = p.ContentsOf(name)
	}
	for i, piece := range file.Pieces {
		if i < len(right) && right[i] >= 0 && piece.Agrees(p.Contents[right[i]].Piece) && samePlace(file.Size, p.Names[name].Size, i) {
			if found(i, int(right[i])); p.Contents[right[i]].keyed() {
				continue
			}
		}
		if content, ok := p.byKey()[piece]; ok {
			if _, length := PieceAt(file.Size, i); length == int(p.Contents[content].Size) {
				found(i, int(content))
			}
		}
	}
}

// countPieces fills firstPiece, and returns the number of pieces in all names.
func (p *Plan) countPieces() int {
	p.firstPiece = make([]int32, len(p.Names)+1)
	for i := range p.Names {
		p.firstPiece[i+1] = p.firstPiece[i] + int32(CountPieces(p.Names[i].Size))
	}
	return int(p.firstPiece[len(p.Names)])
}

// findContents replaces the names' pieces by content numbers, which it gives out in the
// order of first occurrence. A piece without a key is a content of its own.
func (p *Plan) findContents() {
	p.contentOf = make([]int32, 0, p.countPieces())
	byKey := make(map[Piece]int32, len(p.Names))
	p.Contents = make([]Content, 0, len(p.Names))
	p.byKey = func() map[Piece]int32 { return byKey }
	for name := range p.Names {
		e := &p.Names[name]
		for i, piece := range e.Pieces {
			_, length := PieceAt(e.Size, i)
			content, known := byKey[piece]
			switch {
			case !p.Objects && piece.Agrees(ZeroPiece(length)):
				content = Zeros
			case !known || int(p.Contents[content].Size) != length:
				content = int32(len(p.Contents))
				p.Contents = append(p.Contents, Content{Piece: piece, Size: int32(length)})
				if piece.keyed() && !known {
					byKey[piece] = content
				}
			}
			p.contentOf = append(p.contentOf, content)
		}
		e.Pieces = nil
	}
}

func (p *Plan) indexKeys() map[Piece]int32 {
	byKey := make(map[Piece]int32, len(p.Contents))
	for c, content := range p.Contents {
		if content.keyed() {
			byKey[content.Piece] = int32(c)
		}
	}
	return byKey
}

// A placeIndex has the places of content c at places[first[c]:first[c+1]].
type placeIndex struct {
	first  []int32
	places []Place
}

// indexPlaces inverts contentOf, by a counting sort.
func (p *Plan) indexPlaces() placeIndex {
	first := make([]int32, len(p.Contents)+1)
	for _, content := range p.contentOf {
		if content >= 0 {
			first[content]++
		}
	}
	for c := range p.Contents {
		first[c+1] += first[c]
	}
	places := make([]Place, first[len(p.Contents)])
	for name := len(p.Names) - 1; name >= 0; name-- {
		for piece, content := range slices.Backward(p.ContentsOf(name)) {
			if content >= 0 {
				first[content]--
				places[first[content]] = Place{int32(name), int32(piece)}
			}
		}
	}
	return placeIndex{first, places}
}
