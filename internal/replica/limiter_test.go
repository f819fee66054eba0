package replica

import (
	"context"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// A sleepySpill takes as many seconds as the offset says.
type sleepySpill struct{}

func (sleepySpill) ReadAt(p []byte, offset int64) (int, error) {
	time.Sleep(time.Duration(offset) * time.Second)
	return len(p), nil
}

func (s sleepySpill) WriteAt(p []byte, offset int64) (int, error) { return s.ReadAt(p, offset) }

// hold takes a slot for some seconds.
func hold(t *testing.T, l *Limiter, seconds time.Duration) {
	call, err := l.Begin(t.Context(), "reading")
	assert.NoError(t, err)
	time.Sleep(seconds * time.Second)
	call.End()
}

func TestStalledFindsTheCallThatIsSilentLongest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := NewLimiter(1)
		spill, start := l.TrackSpill(sleepySpill{}), time.Now()
		expect := func(second time.Duration, what string, silent time.Duration) {
			time.Sleep(time.Until(start.Add(second * time.Second)))
			got, age := l.Stalled()
			assert.Equal(t, what, got)
			assert.Equal(t, silent*time.Second, age)
		}
		go func() {
			call, _ := l.Track(t.Context(), "syncing")
			time.Sleep(3 * time.Second)
			call.Progress()
			time.Sleep(7 * time.Second)
			call.End()
			call.Progress()
		}()
		expect(1, "syncing", 1)
		go spill.WriteAt(nil, 4) //nolint:errcheck // it has no error
		expect(2, "syncing", 2)
		go spill.ReadAt(nil, 5) //nolint:errcheck // likewise
		expect(4, "spilling packets", 3)
		expect(6, "reading spilled packets", 4)
		expect(8, "syncing", 5)
		expect(11, "", 0)
		assert.Zero(t, l.Busy(), "no call had a slot")
	})
}

// Six calls of 2 s in two slots take 6 s. The wait for a slot is no sign of a hanging store.
func TestCallsShareTheSlots(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := NewLimiter(2)
		var calls sync.WaitGroup
		for range 6 {
			calls.Go(func() { hold(t, l, 2) })
		}
		time.Sleep(5 * time.Second)
		_, silent := l.Stalled()
		assert.Equal(t, time.Second, silent)
		assert.Equal(t, 5*time.Second, l.Busy())
		calls.Wait()
		time.Sleep(time.Minute)
		assert.Equal(t, 6*time.Second, l.Busy())
	})
}

func TestAPauseExcludesAllCalls(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l, start := NewLimiter(3), time.Now()
		go hold(t, l, 2)
		synctest.Wait()
		resume, err := l.Pause(t.Context())
		require.NoError(t, err)
		assert.Equal(t, 2*time.Second, time.Since(start))
		time.AfterFunc(3*time.Second, resume)
		hold(t, l, 0)
		assert.Equal(t, 5*time.Second, time.Since(start))
	})
}

func TestNoCallStartsAfterTheEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l, start := NewLimiter(2), time.Now()
		ended, cancel := context.WithCancel(t.Context())
		cancel()
		for _, begin := range []func(context.Context, string) (Call, error){l.Begin, l.Track, (*Limiter)(nil).Begin, (*Limiter)(nil).Track} {
			_, err := begin(ended, "reading")
			assert.ErrorIs(t, err, context.Canceled)
		}
		go hold(t, l, 7)
		synctest.Wait()
		l.Close()
		assert.Equal(t, 7*time.Second, time.Since(start))
		for range 3 { // a refusal gives its slot back
			_, err := l.Begin(t.Context(), "reading")
			assert.ErrorIs(t, err, errClosed)
		}
	})
}
