package wire

import (
	"bytes"
	"compress/flate"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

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
	Name    string // for errors
	Magic   string // eight bytes
	Version byte
}

// Seal returns magic, version, the body's length, the deflated body and an
// xxhash of all these.
func (f Format) Seal(body []byte) ([]byte, error) {
	out := bytes.NewBufferString(f.Magic)
	out.WriteByte(f.Version)
	out.Write(binary.LittleEndian.AppendUint32(nil, uint32(len(body))))
	z, err := flate.NewWriter(out, 4)
	if err != nil {
		return nil, err
	}
	if _, err := z.Write(body); err != nil {
		return nil, err
	}
	if err := z.Close(); err != nil {
		return nil, err
	}
	if err := f.checkSize(uint64(max(len(body), out.Len()+checksumSize))); err != nil {
		return nil, err
	}
	return binary.LittleEndian.AppendUint64(out.Bytes(), xxhash.Sum64(out.Bytes())), nil
}

// Open checks a sealed document and returns a reader of its body.
func (f Format) Open(data []byte) (*Reader, error) {
	if !bytes.HasPrefix(data, []byte(f.Magic)) {
		return nil, fmt.Errorf("not a quasicast %s", f.Name)
	}
	end := len(data) - checksumSize
	if end < headSize || xxhash.Sum64(data[:end]) != binary.LittleEndian.Uint64(data[end:]) {
		return nil, fmt.Errorf("the %s is damaged or cut short: its checksum does not match", f.Name)
	}
	if v := data[magicSize]; v != f.Version {
		return nil, fmt.Errorf("the %s has format version %d, and this release reads version %d", f.Name, v, f.Version)
	}
	size := binary.LittleEndian.Uint32(data[magicSize+1:])
	if err := f.checkSize(uint64(size)); err != nil {
		return nil, err
	}
	// The body grows as it is inflated: its stated length is not trusted.
	body, err := io.ReadAll(io.LimitReader(flate.NewReader(bytes.NewReader(data[headSize:end])), int64(size)+1))
	if err == nil && len(body) != int(size) {
		err = errors.New("its length is not the stated one")
	}
	if err != nil {
		return nil, fmt.Errorf("the %s is damaged: %w", f.Name, err)
	}
	return NewReader(body), nil
}

func (f Format) checkSize(size uint64) error {
	if size > MaxDocument {
		return fmt.Errorf("the %s takes %d bytes, above the limit of %d", f.Name, size, MaxDocument)
	}
	return nil
}
