package protocol

// This file puts records, such as coded packets, into the chunks of a transfer,
// and gets them out again. A record is its length in four bytes, little-endian,
// and then its data. The chunks of one sender form a sequence of bytes, so a record
// may begin in one chunk and end in a later one.

import (
	"encoding/binary"
	"errors"
	"fmt"
)

// RecordOverhead is what a record takes in a transfer beside its bytes: its length.
const RecordOverhead = 4

// A Packer fills the chunks of one sender, in the order of the schedule. It is not
// safe for concurrent use.
type Packer struct {
	slots []slot // the sender's slots that are yet to be sent
	open  Buffer // the chunk for slots[0], once it has data
	push  func(Buffer) error
}

// Packer returns the packer for the member with an index. It passes each finished
// chunk to push, which should hand it to [Machine.Push].
func (t *Schedule) Packer(index int, push func(Buffer) error) *Packer {
	p := &Packer{push: push}
	for _, s := range t.slots {
		if s.sender == index {
			p.slots = append(p.slots, s)
		}
	}
	return p
}

// Write adds bytes that belong to a block. Blocks must come in order. It does not keep data.
func (p *Packer) Write(block int, data []byte) error {
	for len(data) > 0 {
		if len(p.slots) == 0 || p.slots[0].first > block {
			return fmt.Errorf("block %d has more bytes than were planned", block)
		}
		s := p.slots[0]
		if s.last >= block {
			if p.open.framed == nil {
				p.open = newBuffer(s.size)
			}
			n := min(len(data), s.size-len(p.open.Bytes()))
			if p.open.framed, data = append(p.open.framed, data[:n]...), data[n:]; len(p.open.Bytes()) < s.size {
				break
			}
		}
		if err := p.emit(); err != nil {
			return err
		}
	}
	return nil
}

// Record writes data with its length, for an [Unpacker].
func (p *Packer) Record(block int, data []byte) error {
	var length [RecordOverhead]byte
	binary.LittleEndian.PutUint32(length[:], uint32(len(data)))
	if err := p.Write(block, length[:]); err != nil {
		return err
	}
	return p.Write(block, data)
}

// Close sends the remaining chunks, even if they are short or empty, since receivers wait for each.
func (p *Packer) Close() error {
	for len(p.slots) > 0 {
		if err := p.emit(); err != nil {
			return err
		}
	}
	return nil
}

func (p *Packer) emit() error {
	b := p.open
	if b.framed == nil {
		b = newBuffer(0)
	}
	p.slots, p.open = p.slots[1:], Buffer{}
	return p.push(b)
}

// An Unpacker cuts chunks into records. It is not safe for concurrent use.
type Unpacker struct {
	// MaxRecord is the most bytes in a record.
	MaxRecord int
	open      map[int][]byte // by sender: the start of a record that continues in a later chunk
}

var errLongRecord = errors.New("it sent a packet that is longer than any in the plan")

// Cut appends the records that end in a chunk. They are parts of the chunk,
// except for one that began earlier. That one is put together in memory which
// Cut swaps with *spare, so it is valid until spare is passed again.
func (u *Unpacker) Cut(records [][]byte, c Chunk, spare *[]byte) ([][]byte, error) {
	data, open := c.Data, u.open[c.From]
	for len(open) > 0 && len(data) > 0 {
		size, err := u.size(open)
		if err != nil {
			return nil, err
		}
		n := min(size-len(open), len(data))
		open, data = append(open, data[:n]...), data[n:]
		if size, _ = u.size(open); len(open) == size {
			records = append(records, open[RecordOverhead:])
			open, *spare = (*spare)[:0], open
		}
	}
	for len(data) > 0 {
		size, err := u.size(data)
		if err != nil {
			return nil, err
		}
		if size > len(data) {
			open = append(open, data...)
			break
		}
		records, data = append(records, data[RecordOverhead:size]), data[size:]
	}
	if u.open == nil {
		u.open = map[int][]byte{}
	}
	u.open[c.From] = open
	return records, nil
}

// size returns the size of the record at the start of data, with its length field.
// If data ends within that field, it returns the size of the field.
func (u *Unpacker) size(data []byte) (int, error) {
	if len(data) < RecordOverhead {
		return RecordOverhead, nil
	}
	n := binary.LittleEndian.Uint32(data)
	if uint64(n) > uint64(u.MaxRecord) {
		return 0, errLongRecord
	}
	return RecordOverhead + int(n), nil
}

// AppendRecord appends what [Packer.Record] would write.
func AppendRecord(dst, data []byte) []byte {
	return append(binary.LittleEndian.AppendUint32(dst, uint32(len(data))), data...)
}
