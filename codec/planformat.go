package codec

import (
	"encoding/binary"
	"fmt"

	"example.com/quasicast/gf"
	"example.com/quasicast/internal/wire"
)

var planFormat = wire.Format{Name: "code plan", Magic: wire.CodeMagic, Oldest: 1, Version: 2}

// MarshalBinary returns the plan in the format that [ParsePlan] reads.
func (p *Plan) MarshalBinary() ([]byte, error) {
	format := planFormat
	if p.wants == nil {
		format.Version = 1
	}
	data, err := format.Seal(p.body())
	if err != nil {
		return nil, fmt.Errorf("codec: %w", err)
	}
	return data, nil
}

// body is what the plan's ID is the hash of, so it must never change for a
// plan that a release could store.
func (p *Plan) body() []byte {
	var w wire.Writer
	w.Int(len(p.users))
	for _, user := range p.users {
		w.Text(user)
	}
	w.Int(p.segments)
	w.Int(len(p.blocks))
	last := 0
	for i := range p.blocks {
		b := &p.blocks[i]
		w.Int(int(b.Field))
		w.Int(len(b.Segments))
		for _, s := range b.Segments {
			w.Signed(int64(s - last))
			last = s
		}
		w.Int(len(b.Points))
		writeElements(&w, b.Field, b.Points)
		w.Int(len(b.Bursts))
		for _, burst := range b.Bursts {
			w.Int(burst.Sender)
			w.Int(burst.Count)
			writeElements(&w, b.Field, burst.First)
		}
	}
	w.Int(len(p.digests))
	for _, digest := range p.digests {
		w.Int(len(digest))
		for _, piece := range digest {
			w.Int(piece.Size)
		}
	}
	// Hashes come last, so that they do not hinder compressing the rest.
	for _, digest := range p.digests {
		for _, piece := range digest {
			w.Fixed(piece.Hash)
		}
	}
	if p.wants != nil {
		w.Int(p.segments)
		for s := range p.segments {
			writeWanters(&w, p.wants.of(s))
		}
	}
	return w.Data
}

// writeWanters writes ascending user numbers as the gaps between them.
func writeWanters(w *wire.Writer, users []int) {
	w.Int(len(users))
	next := 0
	for _, user := range users {
		w.Int(user - next)
		next = user + 1
	}
}

func writeElements(w *wire.Writer, f gf.Field, row []gf.Element) {
	for _, e := range row {
		if f == gf.GF8 {
			w.Data = append(w.Data, byte(e))
		} else {
			w.Data = binary.LittleEndian.AppendUint16(w.Data, uint16(e))
		}
	}
}
