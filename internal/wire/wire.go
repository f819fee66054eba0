// Package wire holds the binary encoding that all stored formats and control
// messages share: varint fields, and a checksummed envelope around them.
package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
)

// A Writer appends fields to Data. The zero value is ready.
type Writer struct{ Data []byte }

// Int appends a count or an index, which must not be negative.
func (w *Writer) Int(v int) { w.Data = binary.AppendUvarint(w.Data, uint64(v)) }

// Bool appends 1 or 0.
func (w *Writer) Bool(v bool) {
	if v {
		w.Int(1)
	} else {
		w.Int(0)
	}
}

// Signed appends a zigzag varint.
func (w *Writer) Signed(v int64) { w.Data = binary.AppendVarint(w.Data, v) }

// Fixed appends eight bytes, least significant first.
func (w *Writer) Fixed(v uint64) { w.Data = binary.LittleEndian.AppendUint64(w.Data, v) }

// Bytes appends a length and then b.
func (w *Writer) Bytes(b []byte) {
	w.Int(len(b))
	w.Data = append(w.Data, b...)
}

// Text appends a length and then s.
func (w *Writer) Text(s string) {
	w.Int(len(s))
	w.Data = append(w.Data, s...)
}

var errShort = errors.New("data ends too early")

// A Reader takes the fields of a [Writer] from untrusted data. After its first
// error it returns zero values, so callers check [Reader.Finish] once.
type Reader struct {
	data []byte
	err  error
	// In a sealed document, pending more bytes are still to come from inflater.
	inflater io.Reader
	pending  int
	version  byte
	// spent counts the bytes charged. A budget of 0 is none.
	budget, spent int64
}

// Version returns the format version of the sealed document that r reads.
func (r *Reader) Version() int { return int(r.version) }

// left returns the number of bytes that have not been read.
func (r *Reader) left() int { return len(r.data) + r.pending }

// peek returns the unread data: at least n bytes, unless it ends or fails sooner.
func (r *Reader) peek(n int) []byte {
	if len(r.data) < n && r.pending > 0 {
		r.inflate(min(n, r.left()))
	}
	return r.data
}

// NewReader reads data without copying it.
func NewReader(data []byte) *Reader { return &Reader{data: data} }

// Fail records err, unless there is an earlier error.
func (r *Reader) Fail(err error) {
	if r.err == nil {
		r.err, r.data, r.pending = err, nil, 0
	}
}

// Err returns the first error.
func (r *Reader) Err() error { return r.err }

// Finish returns the first error, or an error if data is left over.
func (r *Reader) Finish() error {
	if r.left() > 0 {
		r.Fail(fmt.Errorf("%d bytes follow the last field", r.left()))
	}
	return r.err
}

// Int reads a number from 0 to limit; what names it in an error.
func (r *Reader) Int(what string, limit int) int {
	v, n := binary.Uvarint(r.peek(binary.MaxVarintLen64))
	switch {
	case n <= 0:
		r.Fail(fmt.Errorf("%s: %w", what, errShort))
	case limit < 0 || v > uint64(limit):
		r.Fail(fmt.Errorf("%s is %d, above the limit of %d", what, v, limit))
	default:
		r.data = r.data[n:]
		return int(v)
	}
	return 0
}

// Count reads the length of a list whose items take at least itemSize bytes each. It
// refuses a list that the remaining data cannot hold. A sealed document can inflate to
// a thousand times its size, so there use [Make] or [Reader.Charge] before allocating.
func (r *Reader) Count(what string, limit, itemSize int) int {
	n := r.Int(what, limit)
	if n > r.left()/itemSize {
		r.Fail(fmt.Errorf("%s is %d: %w", what, n, errShort))
		return 0
	}
	return n
}

// Bool reads what [Writer.Bool] wrote.
func (r *Reader) Bool() bool { return r.Int("flag", 1) == 1 }

// Signed reads a zigzag varint.
func (r *Reader) Signed() int64 {
	v, n := binary.Varint(r.peek(binary.MaxVarintLen64))
	if n <= 0 {
		r.Fail(errShort)
		return 0
	}
	r.data = r.data[n:]
	return v
}

// Fixed reads eight bytes, least significant first.
func (r *Reader) Fixed() uint64 {
	if b := r.Raw(8); b != nil {
		return binary.LittleEndian.Uint64(b)
	}
	return 0
}

// Raw returns the next n bytes of the reader's data, or nil.
func (r *Reader) Raw(n int) []byte {
	if n > r.left() || n > len(r.peek(n)) {
		r.Fail(errShort)
		return nil
	}
	b := r.data[:n:n]
	r.data = r.data[n:]
	return b
}

// Bytes reads up to limit bytes, as a part of the reader's data.
func (r *Reader) Bytes(what string, limit int) []byte {
	return r.Raw(r.Count(what, limit, 1))
}

// Text reads a string of up to limit bytes, and charges for it.
func (r *Reader) Text(what string, limit int) string {
	b := r.Bytes(what, limit)
	if !r.Charge(what, len(b), 1) {
		return ""
	}
	return string(b)
}
