package exchange

import (
	"context"

	"example.com/quasicast/exchange/internal/protocol"
)

// packer returns a writer of one of this peer's streams, which blocks while a reader is behind.
func (p *peer) packer(ctx context.Context, s protocol.Stream) *protocol.Packer {
	return &protocol.Packer{Size: p.roster.ChunkSize(), Emit: func(chunk []byte) error {
		return p.await(ctx, func() bool { return p.machine.Push(s, chunk) })
	}}
}

// post sends one record.
func (p *peer) post(ctx context.Context, kind protocol.Kind, data []byte) error {
	out := p.packer(ctx, kind.Stream())
	if err := out.Add(kind, data); err != nil {
		return err
	}
	return out.Flush()
}

// collect waits for n documents of a kind, and returns them by their senders' indexes.
func (p *peer) collect(ctx context.Context, kind protocol.Kind, n int) ([][]byte, error) {
	list := make([][]byte, p.cfg.Peers)
	return list, p.await(ctx, func() bool {
		if len(p.documents[kind]) < n {
			return false
		}
		for from, data := range p.documents[kind] {
			list[from] = data
		}
		clear(p.documents[kind])
		return true
	})
}

// read deals with the records of the other peers until ctx is cancelled. Their
// senders wait for it.
func (p *peer) read(ctx context.Context) error {
	var scratch []byte
	for {
		var records []protocol.Record
		err := p.await(ctx, func() (ok bool) {
			records, ok = p.machine.Take()
			for _, r := range records {
				if r.Kind == protocol.Packet {
					p.received[r.From]++
				}
			}
			return ok
		})
		if err != nil {
			return err
		}
		for _, r := range records {
			switch r.Kind {
			case protocol.Packet:
				if err := p.deliver(r.Bytes(&scratch)); err != nil {
					return err
				}
			case protocol.Inventory, protocol.Plan, protocol.Need:
				data := r.Bytes(new([]byte))
				p.do(func() { p.documents[r.Kind][r.From] = data })
			}
		}
		p.do(p.machine.Release)
	}
}
