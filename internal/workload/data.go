package workload

import (
	"bytes"
	"crypto/subtle"
	"errors"
	"math/rand/v2"

	"example.com/quasicast/codec"
)

// errWrongBytes is how a check fails. It means a bug, or faulty hardware.
var errWrongBytes = errors.New("the result has wrong bytes")

// Data is a data set, with memory for results. Workloads share it, one at a time, since filling it
// takes longer than most of them do. Each uses as many of the first bytes as it needs.
type Data struct {
	original []byte
	output   []byte // the complement of original, between rounds
	packets  []byte
}

// NewData keeps original, which must not change. It takes up to twice as much memory again.
func NewData(original []byte) *Data {
	d := &Data{original: original, output: make([]byte, len(original))}
	complement(d.output, original)
	return d
}

// Random returns the same pseudo-random bytes on every call.
func Random(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data) // never fails
	return data
}

// packetMemory returns space for the packets of a plan that sends each segment once at most. It is
// allocated once for the largest data set, as a run of ever larger buffers would raise the peak.
func (d *Data) packetMemory(segments int) []byte {
	if need := len(d.original) + segments*codec.PacketOverhead; len(d.packets) < need {
		d.packets = make([]byte, need)
	}
	return d.packets
}

// ones is a mask for XOR.
var ones = bytes.Repeat([]byte{0xff}, 4<<10)

// complement makes every byte of dst differ from that of src.
func complement(dst, src []byte) {
	for at := 0; at < len(src); {
		at += subtle.XORBytes(dst[at:], src[at:], ones)
	}
}

// check compares a result with the right bytes, and leaves their complement for the next round.
func check(result, right []byte) error {
	defer complement(result, right)
	if !bytes.Equal(result, right) {
		return errWrongBytes
	}
	return nil
}
