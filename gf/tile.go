package gf

import "example.com/quasicast/internal/kernel"

const (
	// A tile has at most 256 inputs plus outputs. Above that, reedsolomon
	// silently switches to another code.
	tileRows = 128
	tileCols = 128

	// tailBytes is the size of the zero-padded copy that stands in for a buffer's end.
	tailBytes = 512
	// blankBytes is the size of the stand-ins for buffers that have ended.
	blankBytes = 32 << 10
)

// zeros stands in for inputs that have ended. It is never written.
var zeros [blankBytes]byte

// tile is a part of a matrix that the kernels take in one piece, with its
// buffers. It turns buffers of any lengths into runs of one length.
type tile struct {
	field      Field
	path       kernel.Path
	rows, cols int
	block
	out, in [][]byte

	views  [][]byte // one run of each output, then of each input
	tails  [][]byte // the padded copies of buffers' ends, by index in views
	sink   []byte   // stands in for outputs that have ended
	panels panels
	tower  towerTile
	rs     [3]rsTile // one for each plane; GF(2^8) uses the first
}

func (t *tile) row(r int) []Element { return t.coeffs[r*t.stride:][:t.cols] }

// run sets the bytes between from and to of the outputs to the tile times the
// inputs, or adds that product to them.
func (t *tile) run(from, to int, add bool) {
	if from == 0 && to >= group && t.field.whole(to) == to && allOfLength(t.out, to) && allOfLength(t.in, to) {
		t.multiply(t.out, t.in, add)
		return
	}
	if t.tails == nil {
		t.tails, t.sink = newPayloads(tileRows+tileCols, tailBytes), newPayloads(1, blankBytes)[0]
	}
	for at, n := from, 0; at < to; at += n {
		n = t.nextRun(at, to)
		t.views = t.views[:0]
		t.appendViews(t.out, at, n, t.sink)
		t.appendViews(t.in, at, n, zeros[:])
		t.multiply(t.views[:t.rows], t.views[t.rows:], add)
		for r, b := range t.out {
			if at < len(b) && len(b) < at+n {
				copy(b[at:], t.views[r])
			}
		}
	}
	clear(t.views)
}

// nextRun returns the length of the run that starts at the offset at. Either no buffer
// ends inside it, or it is at most tailBytes long.
func (t *tile) nextRun(at, to int) int {
	rest := max(t.field.Padded(to-at), group) // less than a group would go to scalar code
	n := rest
	for _, buffers := range [...][][]byte{t.out, t.in} {
		for _, b := range buffers {
			if len(b) > at {
				n = min(n, len(b)-at)
			} else {
				n = min(n, blankBytes)
			}
		}
	}
	if n == rest {
		return n
	}
	return min(rest, max(n&^(tailBytes-1), tailBytes))
}

// appendViews adds to t.views n bytes of each buffer from the offset at. They are the
// buffer's own if it has them all, a padded copy if it ends among them, and blank if
// it has ended before.
func (t *tile) appendViews(buffers [][]byte, at, n int, blank []byte) {
	for _, b := range buffers {
		var view []byte
		switch {
		case len(b) <= at:
			view = blank[:n]
		case len(b)-at < n:
			view = t.tails[len(t.views)][:n]
			clear(view[copy(view, b[at:]):])
		default:
			view = b[at : at+n]
		}
		t.views = append(t.views, view)
	}
}

func allOfLength(buffers [][]byte, n int) bool {
	for _, b := range buffers {
		if len(b) != n {
			return false
		}
	}
	return true
}
