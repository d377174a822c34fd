package modem

import (
	"context"
	"sync"
	"time"
)

// signal wakes a goroutine without ever blocking the waker. Signals that pile up count as one.
type signal chan struct{}

func newSignal() signal { return make(signal, 1) }

func (s signal) raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// wait reports whether the signal came before ctx ended.
func (s signal) wait(ctx context.Context) bool {
	select {
	case <-s:
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

// latch is a moment that passes once.
type latch struct {
	passed chan struct{}
	open   func()
}

func newLatch() latch {
	passed := make(chan struct{})
	return latch{passed, sync.OnceFunc(func() { close(passed) })}
}

func (l latch) isOpen() bool {
	select {
	case <-l.passed:
		return true
	default:
		return false
	}
}

// both returns a context that ends at once with a call's, and soon after its user's. Commands
// that are sent under it cannot reach a later call.
func both(call, user context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(call)
	stop := context.AfterFunc(user, cancel)
	return ctx, func() {
		stop()
		cancel()
	}
}

// sleep reports whether the time has passed and ctx is still alive.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}
