package ua

import (
	"context"
	"time"

	"github.com/ecall-ua/ecall-ua/cellular"
	"github.com/ecall-ua/ecall-ua/internal/dialplan"
	"github.com/ecall-ua/ecall-ua/internal/ims"
	"github.com/ecall-ua/ecall-ua/sipmsg"
)

// calledBack is the type of an incident that a callback has begun.
const calledBack Type = "callback"

// caller is an incoming call that has not been answered. Only answer may wait.
type caller interface {
	hold()
	// refuse turns the call away, because the unit is busy or else because it takes no calls.
	refuse(busy bool)
	answer(*Incident) outcome
}

// incoming decides what becomes of a call to the unit. Inside the callback window any call is taken
// for the PSAP's, since the mark on a real one can be both forged and missing (RFC 7090 5).
func (a *Agent) incoming(c caller) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if !a.standby.on || a.ctx.Err() != nil {
		c.refuse(false)
		return
	}
	a.reconcileLocked()
	switch line := a.line; {
	case line != nil && line.kind.IsEmergency():
		if !line.begun || len(line.caller) > 0 {
			c.refuse(true)
			return
		}
		line.caller <- c
		c.hold()
		line.holdLocked()
	case !a.callbackOpenLocked():
		c.refuse(false)
	default:
		if line != nil {
			line.cancel(errDisplaced)
		}
		inc := a.newIncident(&order{Request: Request{Type: calledBack}, triggered: time.Now(), call: dialplan.Decision{Kind: dialplan.Emergency}})
		inc.msd, inc.calledBack = a.standby.msd, true
		inc.caller <- c
		a.launchLocked(inc, func() {
			inc.mark(func() { inc.begun, inc.underWay = true, true })
			result, _ := inc.answerCaller()
			inc.result.Reason = result.reason
		})
	}
}

// holdLocked keeps a caller ringing beside a connected call only for as long as that call may be dead:
// the PSAP can notice a drop, and call back, long before we do.
func (inc *Incident) holdLocked() {
	heard := func() int64 {
		if inc.voice == nil {
			return time.Now().UnixNano() // the modem tells us at once when its call ends
		}
		return inc.voice.Heard()
	}
	before := heard()
	time.AfterFunc(signOfLife, func() {
		inc.agent.mu.Lock()
		defer inc.agent.mu.Unlock()
		switch {
		case !inc.talking || len(inc.caller) == 0:
		case heard() == before:
			inc.holdLocked()
		default:
			inc.refuseCaller()
		}
	})
}

// answerCaller takes the callback that is waiting, if there is one. Once connected it ends the
// redials, however it ends itself.
func (inc *Incident) answerCaller() (result outcome, connected bool) {
	c := inc.heldCaller
	if inc.heldCaller = nil; c == nil {
		select {
		case c = <-inc.caller:
		default:
			return outcome{}, false
		}
	}
	if inc.ctx.Err() != nil {
		c.refuse(true)
		return outcome{}, false
	}
	before := inc.result.Answered
	inc.result.Answered = false
	inc.mark(func() { inc.calledBack = true })
	result = c.answer(inc)
	connected = inc.result.Answered
	inc.result.Answered = connected || before
	inc.mark(func() { inc.calledBack, inc.talking = connected, false })
	result.fate, result.reason = over, "callback: "+result.reason
	return result, connected
}

// refuseCaller turns away a callback that can no longer be taken. The agent's lock is held.
func (inc *Incident) refuseCaller() {
	select {
	case c := <-inc.caller:
		c.refuse(true)
	default:
	}
}

type imsCaller struct{ call *ims.Call }

func (c imsCaller) hold() { go c.call.Ring() }

func (c imsCaller) refuse(busy bool) {
	res := &sipmsg.Message{Status: 480}
	if busy {
		res.Status = 486
	}
	go func() {
		c.call.Reject(res)
		for range c.call.Events() { // the queue lives until it is read to its end
		}
	}()
}

func (c imsCaller) answer(inc *Incident) outcome {
	c.call.Answer(sipmsg.Answer{Updates: inc.msd != nil}, inc.agent.cfg.media())
	return (&imsCall{Incident: inc, call: c.call}).run()
}

type csCaller struct{ call cellular.Incoming }

func (csCaller) hold() {}

// refuse leaves the call to ring out unless the unit is busy: an inactive one ignores paging.
func (c csCaller) refuse(busy bool) {
	if busy {
		go func() {
			ctx, cancel := context.WithTimeout(context.Background(), hangupWait)
			defer cancel()
			_ = c.call.Reject(ctx) // it will ring out instead
		}()
	}
}

func (c csCaller) answer(inc *Incident) outcome {
	defer inc.switchAudio()()
	var msd []byte
	if inc.msd != nil {
		inc.msd.refresh()
		msd = inc.msd.encoded
	}
	ctx, cancel := context.WithTimeout(inc.ctx, inc.agent.cfg.Timers.NoAnswer)
	defer cancel()
	call, err := c.call.Answer(ctx, msd)
	if err != nil {
		return outcome{reason: err.Error()}
	}
	return inc.follow(call)
}

// adopted is a callback that an earlier process answered.
type adopted struct{ call cellular.Call }

func (adopted) hold()       {}
func (adopted) refuse(bool) {}

func (c adopted) answer(inc *Incident) outcome {
	defer inc.switchAudio()()
	return inc.follow(c.call)
}

func (a *Agent) adoptCallback() {
	if call := a.survivingCall(); call != nil {
		a.incoming(adopted{call})
	}
}
