package ua

import (
	"context"
	"slices"
	"time"

	"github.com/ecall-ua/ecall-ua/cellular"
	"github.com/ecall-ua/ecall-ua/internal/dialplan"
	"github.com/ecall-ua/ecall-ua/internal/domain"
	"github.com/ecall-ua/ecall-ua/internal/ims"
)

// Incident is the life of one request: its attempts and redials, and the call that comes of them.
type Incident struct {
	agent  *Agent
	kind   dialplan.Kind // as admitted; it decides precedence
	ctx    context.Context
	cancel context.CancelCauseFunc
	done   chan struct{}

	// The rest belongs to the incident's goroutine until done is closed.
	order   *order
	status  cellular.Status
	msd     *msdSource // nil for a call that has none by nature
	bearer  *bearer
	backoff ims.Backoff
	dropped domain.Domain // where the call last dropped
	// alternative says that the round has another domain to try after the present one.
	alternative bool
	quality     *Quality
	result      Result
}

// outcome is how an attempt, or a round of them, ended.
type outcome struct {
	fate   fate
	reason string
	// choked says that an IMS peer may have refused the INVITE for its body.
	choked bool
}

type fate int

const (
	failed  fate = iota // nobody was reached
	dropped             // the call broke off
	over                // nothing more is to be tried
)

func (a *Agent) newIncident(o *order) *Incident {
	inc := &Incident{agent: a, kind: o.call.Kind, order: o, done: make(chan struct{})}
	inc.result.Kind = Kind(o.call.Kind)
	inc.ctx, inc.cancel = context.WithCancelCause(a.ctx)
	return inc
}

// Hangup ends the incident, whatever it is doing. It does not wait.
func (inc *Incident) Hangup() { inc.cancel(errHungUp) }

// Wait returns when the incident is over.
func (inc *Incident) Wait() Result {
	<-inc.done
	return inc.result
}

// run makes rounds of attempts until there is no reason, or no time, for another.
func (inc *Incident) run() {
	defer inc.releaseBearer()
	if inc.order.call.MSD {
		inc.msd = newMSDSource(&inc.agent.cfg, inc.order)
	}
	redial := redialler{inc: inc}
	modemDeadline := inc.order.triggered.Add(modemWait)
	for {
		inc.status = inc.agent.status(modemDeadline)
		last := inc.round()
		inc.result.Reason = last.reason
		if last.fate == over || !redial.wait(last) {
			break
		}
		if inc.agent.control(inc.ctx, inc.order); inc.order.call.Kind == dialplan.Barred {
			inc.result.Reason = "barred: " + inc.order.call.Reason
			break
		}
		modemDeadline = time.Now().Add(modemWait)
	}
	if inc.ctx.Err() != nil {
		inc.result.Reason = context.Cause(inc.ctx).Error()
	}
}

// round tries each domain once (TS 22.101 10.1.2, TS 23.167 annex H).
func (inc *Incident) round() outcome {
	route := inc.agent.route(inc.order, inc.status)
	if len(route.Domains) > 1 && route.Domains[0] == inc.dropped {
		slices.Reverse(route.Domains)
	}
	if inc.msd != nil {
		inc.msd.refresh()
	}
	content := withEverything
	if route.OmitMSD {
		content = withoutMSD
	}
	last, choked := outcome{reason: route.Reason}, false
	for i, d := range route.Domains {
		inc.alternative = i < len(route.Domains)-1
		if last = inc.attempt(d, content); last.fate != failed {
			return last
		}
		choked = choked || last.choked
	}
	if choked {
		if last = inc.attempt(domain.PS, sdpAlone); last.fate != failed {
			return last
		}
	}
	last.reason = "nobody was reached: " + last.reason
	return last
}

func (inc *Incident) attempt(d domain.Domain, content inviteContent) outcome {
	if inc.ctx.Err() != nil {
		return outcome{fate: over}
	}
	inc.agent.enter(StateCalling)
	var result outcome
	if d == domain.PS {
		inc.agent.emit(Event{Kind: EventAttempt, Domain: PS, Target: string(inc.order.call.IMS)})
		result = inc.callIMS(content)
	} else {
		inc.agent.emit(Event{Kind: EventAttempt, Domain: CS, Target: inc.order.call.CS})
		result = inc.callModem()
	}
	switch {
	case inc.ctx.Err() != nil:
		result.fate = over
	case result.fate == failed:
		inc.agent.emit(Event{Kind: EventAttemptFailed, Domain: Domain(d), Reason: result.reason})
	case result.fate == dropped:
		inc.dropped, result.reason = d, "dropped: "+result.reason
	}
	return result
}

// connected records an answer. It returns when to hang up, and the reason to give for it.
func (inc *Incident) connected(d Domain, codec string) (<-chan time.Time, string) {
	inc.result.Answered, inc.quality = true, nil
	inc.agent.enter(StateConnected)
	inc.agent.emit(Event{Kind: EventConnected, Domain: d, Codec: codec})
	if card := inc.order.card; card != nil {
		card.respond(inc.order.verdict.Result())
	}
	limit := inc.agent.cfg.Timers.ClearDown
	if duration := inc.order.Duration; duration > 0 && duration < limit {
		return time.After(duration), "hung up after " + duration.String()
	}
	return time.After(limit), "the clear-down timer ran out after " + limit.String()
}

// reportMSD tells what has become of an MSD. Nothing else makes one count as delivered.
func (inc *Incident) reportMSD(id uint8, state MSDState, reason string) {
	inc.result.MSDDelivered = inc.result.MSDDelivered || state == MSDAcknowledged
	inc.agent.emit(Event{Kind: EventMSD, MSD: state, ID: int(id), Reason: reason})
}
