package ims

import (
	"time"

	"github.com/ecall-ua/ecall-ua/internal/ims/stack"
)

// timer runs a function on a loop. Once stopped it does not run, even if it was already due.
type timer struct {
	loop  *loop
	clock *time.Timer
}

func (l *loop) after(d time.Duration, f func()) *timer {
	t := &timer{loop: l}
	l.timers[t] = struct{}{}
	t.clock = time.AfterFunc(d, func() {
		l.post(func() {
			if _, running := l.timers[t]; running {
				t.stop()
				f()
			}
		})
	})
	return t
}

// stop may be called on a nil timer.
func (t *timer) stop() {
	if t != nil {
		t.clock.Stop()
		delete(t.loop.timers, t)
	}
}

// repeat calls again on the T1 to T2 back-off of RFC 3261 13.3.1.4, for as long as it returns true
// and 64*T1 have not passed.
func (l *loop) repeat(again func() bool) {
	giveUp := time.Now().Add(transactionLife())
	var schedule func(pause time.Duration)
	schedule = func(pause time.Duration) {
		l.after(pause, func() {
			if time.Now().Before(giveUp) && again() {
				schedule(min(2*pause, stack.T2()))
			}
		})
	}
	schedule(stack.T1())
}
