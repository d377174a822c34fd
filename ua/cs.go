package ua

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/ecall-ua/ecall-ua/cellular"
)

// csCall is an attempt in the CS domain, and the call that it becomes.
type csCall struct {
	*Incident
	call     cellular.Call
	answered bool
	// limit ends the call: first for want of an answer, then for having lasted too long.
	limit       <-chan time.Time
	limitReason string
}

func (inc *Incident) callModem() outcome {
	defer inc.switchAudio()()
	setup := inc.order.call.Setup()
	if inc.msd != nil {
		setup.MSD = inc.msd.encoded
	}
	patience := inc.agent.cfg.Timers.NoAnswer
	wait := patience
	if inc.alternative {
		wait = dialWait
	}
	ctx, cancel := context.WithTimeout(inc.ctx, wait)
	defer cancel()
	call, err := inc.agent.cfg.Modem.Dial(ctx, setup)
	if errors.Is(err, context.DeadlineExceeded) {
		return outcome{reason: fmt.Sprintf("the modem did not take the dial within %s", wait)}
	} else if err != nil {
		return outcome{reason: err.Error()}
	}
	inc.mark(func() { inc.underWay = true })
	return inc.follow(call)
}

// follow stays with a call on the modem until it ends.
func (inc *Incident) follow(call cellular.Call) outcome {
	patience := inc.agent.cfg.Timers.NoAnswer
	c := &csCall{Incident: inc, call: call, limit: time.After(patience), limitReason: fmt.Sprintf("no ringing within %s", patience)}
	return c.run()
}

func (c *csCall) run() outcome {
	// Commands to the modem may be slow, and must not keep us from its events.
	var commands sync.WaitGroup
	ctx, cancel := context.WithCancel(c.ctx)
	defer commands.Wait()
	defer cancel()
	command := func(what string, send func(context.Context) error) {
		commands.Go(func() {
			if err := send(ctx); err != nil && ctx.Err() == nil {
				c.agent.cfg.Logger.Warn("the modem did not take the "+what, "error", err)
			}
		})
	}
	for {
		select {
		case <-c.ctx.Done():
			if !c.outlivesAgent() {
				c.hangup()
			}
			return outcome{fate: over}
		case <-c.limit:
			c.hangup()
			if c.answered {
				return outcome{fate: over, reason: c.limitReason}
			}
			return outcome{reason: c.limitReason}
		case event, open := <-c.call.Events():
			if !open || event.Kind == cellular.Released {
				return c.released(event)
			}
			c.progress(event, command)
		}
	}
}

func (c *csCall) progress(event cellular.CallEvent, command func(string, func(context.Context) error)) {
	switch {
	case event.Kind == cellular.Alerting && !c.answered:
		patience := c.agent.cfg.Timers.NoAnswer
		c.limit, c.limitReason = time.After(patience), fmt.Sprintf("no answer after ringing for %s", patience)
	case event.Kind == cellular.Answered && !c.answered:
		c.answered = true
		c.limit, c.limitReason = c.connected(nil, "")
		if digits := c.order.call.DTMF; digits != "" {
			command("DTMF digits", func(ctx context.Context) error { return c.call.SendDTMF(ctx, digits) })
		}
	case c.msd == nil:
	case event.Kind == cellular.MSDSent:
		c.reportMSD(c.msd.id(), MSDSent, "")
	case event.Kind == cellular.MSDAcknowledged:
		c.reportMSD(c.msd.id(), MSDAcknowledged, "")
	case event.Kind == cellular.MSDFailed:
		c.reportMSD(c.msd.id(), MSDUnacknowledged, event.Detail)
	case event.Kind == cellular.MSDRequested:
		c.msd.next()
		msd := c.msd.encoded
		command("fresh MSD", func(ctx context.Context) error { return c.call.SendMSD(ctx, msd) })
	}
}

func (c *csCall) released(event cellular.CallEvent) outcome {
	switch {
	case !c.answered:
		return outcome{reason: event.Detail}
	case event.Normal:
		return outcome{fate: over, reason: "cleared by the other side"}
	}
	return outcome{fate: dropped, reason: event.Detail, doubtful: event.Unexplained}
}

func (c *csCall) hangup() {
	ctx, cancel := context.WithTimeout(context.Background(), hangupWait)
	defer cancel()
	if err := c.call.Hangup(ctx); err != nil {
		c.agent.cfg.Logger.Warn("the modem did not confirm the end of the call", "error", err)
	}
}
