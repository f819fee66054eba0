package session

import (
	"bytes"
	"context"
	"encoding/binary"
	"sync"
)

// A document is spread in parts of partSize bytes, each after its number.
const (
	partSize   = 32<<10 - numberSize
	numberSize = 4
)

// spreadDocument moves a document from the leader to all by the carrier, or through the transport
// if that fails. Only the leader has it beforehand.
func (s *Session) spreadDocument(ctx context.Context, document []byte, size int) ([]byte, error) {
	count, arrived := (size+partSize-1)/partSize, make(chan struct{})
	markArrived := sync.OnceFunc(func() { close(arrived) })
	if s.Leads() || count == 0 {
		markArrived()
	}
	var mu sync.Mutex
	parts := map[int][]byte{} // a map, so that memory is taken as the parts come
	delivery := Delivery{Load: Load{Bytes: make([]int64, len(s.roster.Members))}, Arrived: arrived}
	delivery.Bytes[s.roster.Leader] = int64(size + count*numberSize)
	delivery.Packets = func(_ context.Context, emit func([]byte) error) error {
		var packet []byte
		for i := 0; i*partSize < len(document); i++ {
			part := document[i*partSize : min((i+1)*partSize, size)]
			packet = append(binary.LittleEndian.AppendUint32(packet[:0], uint32(i)), part...)
			if err := emit(packet); err != nil {
				return err
			}
		}
		return nil
	}
	delivery.Deliver = func(packet []byte) error {
		if len(packet) <= numberSize || s.Leads() {
			return nil
		}
		i, part := binary.LittleEndian.Uint32(packet), bytes.Clone(packet[numberSize:])
		if i < uint32(count) && len(part) == min(partSize, size-int(i)*partSize) {
			mu.Lock()
			defer mu.Unlock()
			if parts[int(i)] = part; len(parts) == count {
				markArrived()
			}
		}
		return nil
	}
	delivery.Lack = func() ([]byte, bool, error) {
		select {
		case <-arrived:
			return nil, false, nil
		default:
			return []byte{1}, false, nil
		}
	}
	delivery.MakeUp = func([][]byte) ([]byte, error) { return document, nil }
	whole, failed, err := s.callCarrier(ctx, s.cfg.Carrier.Spread, delivery)
	if err != nil || failed {
		return whole, err
	}
	for i := range len(parts) {
		document = append(document, parts[i]...)
	}
	return document, nil
}
