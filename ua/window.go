package ua

import (
	"time"

	"github.com/ecall-ua/ecall-ua/internal/journal"
)

// window is a timer that outlives the process. The agent's lock guards it.
type window struct {
	deadline *journal.Deadline // nil when closed
	timer    *time.Timer
}

func (w *window) open() bool { return w.deadline != nil }

func (w *window) close() {
	if w.timer != nil {
		w.timer.Stop()
	}
	*w = window{}
}

func (a *Agent) now() journal.Stamp { return a.cfg.bootClock.Now(a.cfg.Clock()) }

// left returns the time until a window closes.
func (a *Agent) left(w *window) time.Duration {
	if !w.open() {
		return 0
	}
	age, _ := w.deadline.Since.Age(a.now())
	return w.deadline.For - age
}

// openLocked starts or resumes a window.
func (a *Agent) openLocked(w *window, deadline journal.Deadline) {
	w.close()
	if _, known := deadline.Since.Age(a.now()); !known {
		// The time since a restart cannot be told. Halving what is left keeps the unit reachable, yet
		// closes the window on a unit that restarts again and again.
		deadline = journal.Deadline{Since: a.now(), For: deadline.For / 2}
	}
	w.deadline = &deadline
	left := a.left(w)
	if left <= 0 {
		w.close()
		return
	}
	w.timer = time.AfterFunc(left, func() {
		a.mu.Lock()
		defer a.mu.Unlock()
		if w.deadline == &deadline && a.ctx.Err() == nil {
			w.close()
			a.tidyWindowsLocked()
			a.saveLocked()
			a.reconcileLocked()
		}
	})
}

func (a *Agent) callbackWindowLocked() *window {
	if s := &a.standby; s.eCallOnly {
		return &s.afterEmergency
	}
	return &a.standby.callback
}

func (a *Agent) callbackOpenLocked() bool { return a.callbackWindowLocked().open() }

// tidyWindowsLocked closes the windows that no longer count, and erases the incident with the last.
func (a *Agent) tidyWindowsLocked() {
	s := &a.standby
	before := a.journalRecordLocked()
	for _, w := range []*window{&s.callback, &s.afterEmergency, &s.afterTest} {
		if a.left(w) <= 0 { // Go's timers stand still while the unit is suspended
			w.close()
		}
	}
	if s.modeKnown && !s.eCallOnly {
		s.afterEmergency.close()
		s.afterTest.close()
	}
	if s.eCallOnly && !s.afterEmergency.open() {
		s.callback.close()
	}
	if !s.callback.open() && !s.afterEmergency.open() {
		s.past, s.msd = nil, nil
	}
	if a.journalRecordLocked() != before {
		a.saveLocked()
	}
}
