package wire

import (
	"bytes"
	"cmp"
	"compress/flate"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/cespare/xxhash/v2"
)

// MaxDocument is the most bytes that a document takes, sealed or not.
const MaxDocument = 1 << 30

// The first bytes of each kind of document.
const (
	InventoryMagic = "QCASTINV"
	PlanMagic      = "QCASTPLN"
	CodeMagic      = "QCASTCOD"
	PacketMagic    = "QCP"
)

const (
	magicSize    = 8
	headSize     = magicSize + 1 + 4
	checksumSize = 8
)

// A Format is one kind of stored document.
type Format struct {
	Name  string // for errors
	Magic string // eight bytes
	// Seal writes Version. Open reads the versions from Oldest to Version, or
	// Version alone if Oldest is 0.
	Oldest, Version byte
}

// Seal returns magic, version, the body's length, the deflated body and an
// xxhash of all these.
func (f Format) Seal(body []byte) ([]byte, error) {
	out := bytes.NewBuffer(binary.LittleEndian.AppendUint32(append([]byte(f.Magic), f.Version), uint32(len(body))))
	// The level is valid and a bytes.Buffer takes all, so none of these can fail.
	z, _ := flate.NewWriter(out, 4)
	_, _ = z.Write(body)
	_ = z.Close()
	if err := f.checkSize(uint64(max(len(body), out.Len()+checksumSize))); err != nil {
		return nil, err
	}
	return binary.LittleEndian.AppendUint64(out.Bytes(), xxhash.Sum64(out.Bytes())), nil
}

// Open is [Format.OpenWithin] with no budget but the format's own limits.
func (f Format) Open(data []byte) (*Reader, error) { return f.OpenWithin(data, 0) }

// OpenWithin checks a sealed document and returns a reader of its body, with a budget
// of memory in bytes, or none if that is 0. The whole body is charged to the budget at
// once, but is inflated only as it is read, so a parser that refuses it early has
// allocated little. The reader keeps data.
func (f Format) OpenWithin(data []byte, budget int64) (*Reader, error) {
	if budget < 0 {
		return nil, fmt.Errorf("the budget for the %s is negative", f.Name)
	}
	if !bytes.HasPrefix(data, []byte(f.Magic)) {
		return nil, fmt.Errorf("not a quasicast %s", f.Name)
	}
	end := len(data) - checksumSize
	if end < headSize || xxhash.Sum64(data[:end]) != binary.LittleEndian.Uint64(data[end:]) {
		return nil, fmt.Errorf("the %s is damaged or cut short: its checksum does not match", f.Name)
	}
	version := data[magicSize]
	if err := f.checkVersion(version); err != nil {
		return nil, err
	}
	size := binary.LittleEndian.Uint32(data[magicSize+1:])
	if err := f.checkSize(uint64(size)); err != nil {
		return nil, err
	}
	if int64(size) > maxInflation*int64(end-headSize) {
		return nil, fmt.Errorf("the %s is damaged: %w", f.Name, errLength)
	}
	r := &Reader{version: version, budget: budget, pending: int(size), inflater: flate.NewReader(bytes.NewReader(data[headSize:end]))}
	if !r.Charge("the "+f.Name, int(size), 1) {
		return nil, r.err
	}
	if r.inflate(0); r.err != nil {
		return nil, fmt.Errorf("the %s is damaged: %w", f.Name, r.err)
	}
	return r, nil
}

const (
	// maxInflation is the most that deflate can expand: 258 bytes from two bits.
	maxInflation = 1032
	// inflateStep is how far a reader inflates ahead of its parser.
	inflateStep = 256 << 10
)

var errLength = errors.New("its length is not the stated one")

// inflate makes the next n bytes of the body ready, and some more. It puts them
// in new memory, since parsers may keep what Raw returned. That memory grows
// with the bytes that really come, as the stated length is not trusted.
func (r *Reader) inflate(n int) {
	data := slices.Clip(r.data)
	for first := true; first || len(data) < n; first = false {
		step := min(r.pending, max(inflateStep, min(n-len(data), 3*len(data))))
		data = slices.Grow(data, step)[:len(data)+step]
		if _, err := io.ReadFull(r.inflater, data[len(data)-step:]); err != nil {
			r.Fail(fmt.Errorf("%w: %w", errLength, err))
			return
		}
		r.pending -= step
	}
	r.data = data
	if r.pending == 0 {
		if _, err := io.ReadFull(r.inflater, make([]byte, 1)); err != io.EOF {
			r.Fail(cmp.Or(err, errLength))
		}
	}
}

func (f Format) checkVersion(v byte) error {
	oldest := cmp.Or(f.Oldest, f.Version)
	switch {
	case oldest <= v && v <= f.Version:
		return nil
	case oldest == f.Version:
		return fmt.Errorf("the %s has format version %d, and this release reads version %d", f.Name, v, f.Version)
	}
	return fmt.Errorf("the %s has format version %d, and this release reads versions %d to %d", f.Name, v, oldest, f.Version)
}

func (f Format) checkSize(size uint64) error {
	if size > MaxDocument {
		return fmt.Errorf("the %s takes %d bytes, above the limit of %d", f.Name, size, MaxDocument)
	}
	return nil
}
