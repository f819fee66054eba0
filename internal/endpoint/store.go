package endpoint

import (
	"context"

	"example.com/quasicast/codec"
)

// A userStore stands between the codec and the user's store. It clears the fault of a segment
// that is written after all. It also refuses calls as soon as the user's context has ended, which
// the context of a Send learns a moment later.
type userStore struct {
	codec.Store
	cancelable codec.ContextStore // nil if the store is none
	user       *User
}

func (s *userStore) Concurrency() int {
	if c, ok := s.Store.(codec.ConcurrentStore); ok {
		return c.Concurrency()
	}
	return 0
}

func (s *userStore) ReadContext(ctx context.Context, segment int, buf []byte) ([]byte, error) {
	if err := s.user.ctx.Err(); err != nil {
		return nil, err
	}
	if s.cancelable != nil {
		return s.cancelable.ReadContext(ctx, segment, buf)
	}
	return s.Read(segment, buf)
}

func (s *userStore) WriteContext(ctx context.Context, segment int, data []byte) error {
	err := s.user.ctx.Err()
	switch {
	case err != nil:
	case s.cancelable != nil:
		err = s.cancelable.WriteContext(ctx, segment, data)
	default:
		err = s.Write(segment, data)
	}
	if err == nil {
		s.user.faults.clear(segment)
	}
	return err
}
