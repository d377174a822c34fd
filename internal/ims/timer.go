package ims

import "time"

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
