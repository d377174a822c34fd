package ua

import (
	"time"

	"github.com/ecall-ua/ecall-ua/internal/dialplan"
	"github.com/ecall-ua/ecall-ua/internal/domain"
)

// redialler decides whether and when an incident gets another round of attempts.
//
// The first failure opens a window, and so do the first drop and the first return of coverage: a
// call that breaks off after ten minutes is owed its redials too. Nothing opens one twice, so
// every incident ends.
type redialler struct {
	inc      *Incident
	closes   time.Time
	opened   [3]bool // by each opener
	failures int
}

type opener int

const (
	byFailure opener = iota
	byDrop
	byCoverage
)

// wait returns when the next round is due, or false if there is to be none.
func (r *redialler) wait(last outcome) bool {
	inc := r.inc
	if last.fate == dropped {
		// Once the PSAP has the MSD it knows whom to call back.
		if inc.msd == nil || inc.result.MSDDelivered {
			return false
		}
		inc.agent.enter(StateCalling)
		if r.open(byDrop) {
			return time.Now().Before(r.closes)
		}
		return r.pause()
	}

	r.failures++
	if card := inc.order.card; card != nil {
		pause, again := card.RedialAfter(r.failures, time.Since(inc.order.triggered))
		return again && r.sleep(pause, nil)
	}
	if !inc.kind.IsEmergency() && inc.kind != dialplan.Test {
		return false
	}
	r.open(byFailure)
	if holdUntil := inc.order.triggered.Add(inc.agent.cfg.Timers.NoCoverage); inc.kind.IsEmergency() && time.Now().Before(holdUntil) && !r.covered() {
		return r.hold(holdUntil)
	}
	return r.pause()
}

// open starts the window anew, and reports whether this was the opener's first time.
func (r *redialler) open(by opener) bool {
	if r.opened[by] {
		return false
	}
	r.opened[by], r.closes = true, time.Now().Add(r.inc.agent.cfg.Timers.Redial)
	return true
}

func (r *redialler) pause() bool {
	pause := min(firstRedialPause<<min(max(r.failures-1, 0), 8), longestRedialPause)
	return time.Now().Add(pause).Before(r.closes) && r.sleep(pause, nil)
}

func (r *redialler) covered() bool {
	return !domain.NoCoverage(r.inc.agent.status(time.Now().Add(modemWait)))
}

// hold keeps the incident while there is no coverage, and dials the moment that it returns.
func (r *redialler) hold(until time.Time) bool {
	if !r.sleep(min(blindRedialPause, time.Until(until)), r.covered) {
		return false
	}
	if r.covered() {
		r.open(byCoverage)
		r.failures = 0
	}
	return true
}

// sleep waits for d, or until early says so after news from the modem. It reports whether the
// incident is still wanted.
func (r *redialler) sleep(d time.Duration, early func() bool) bool {
	due := time.After(d)
	for {
		select {
		case <-due:
			return true
		case c := <-r.inc.caller:
			r.inc.heldCaller = c
			return true
		case <-r.inc.agent.statusChanged:
			if early != nil && early() {
				return true
			}
		case <-r.inc.ctx.Done():
			return false
		}
	}
}
