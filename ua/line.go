package ua

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/ecall-ua/ecall-ua/internal/dialplan"
)

// Why an incident was cut short. These become the reason of its end.
var (
	errHungUp    = errors.New("hung up")
	errDisplaced = errors.New("ended for a more urgent call")
	errShutdown  = errors.New("the agent is shutting down")
)

// Start begins an incident and returns at once; ctx bounds only the decision.
//
// An emergency call ends any other kind of call that is in its way. An eCall follows a dialled
// emergency call when that ends. Any other request while a call is in progress gets [ErrBusy].
func (a *Agent) Start(ctx context.Context, req Request) (*Incident, error) {
	o, err := a.decide(ctx, req)
	if err != nil {
		return nil, err
	}
	return a.start(ctx, o)
}

func (a *Agent) start(ctx context.Context, o *order) (*Incident, error) {
	if o.call.CallControl {
		a.mu.Lock()
		_, err := a.precedenceLocked(o)
		a.mu.Unlock()
		if err != nil {
			return nil, err // before the card hears of a call that cannot be placed
		}
		a.control(ctx, o)
	}
	if o.NoEmergency && o.call.MayReachPSAP {
		return nil, ErrEmergency
	}
	barred := o.call.Kind == dialplan.Barred
	// Which paths exist does not depend on the modem's status, so there is no wait for it.
	if route := a.route(o, a.status(time.Now())); !barred && len(route.Domains) == 0 {
		return nil, fmt.Errorf("%w: %s", ErrNoPath, route.Reason)
	}

	a.mu.Lock()
	defer a.mu.Unlock()
	displace, err := a.precedenceLocked(o)
	if err != nil {
		return nil, err
	}
	inc := a.newIncident(o)
	if barred {
		inc.result.Reason = "barred: " + o.call.Reason
		a.finishLocked(inc)
		return inc, nil
	}
	before := a.line
	if a.line = inc; displace {
		before.cancel(errDisplaced)
	} else if before == nil {
		a.enterLocked(StateCalling)
	}
	a.workers.Go(func() {
		if before != nil {
			<-before.done
		}
		inc.run()
		a.mu.Lock()
		defer a.mu.Unlock()
		a.finishLocked(inc)
	})
	return inc, nil
}

// precedenceLocked says whether o may have the line, and whether it ends the call that has it now.
func (a *Agent) precedenceLocked(o *order) (displace bool, err error) {
	switch kind := o.call.Kind; {
	case a.ctx.Err() != nil:
		return false, ErrClosed
	case a.line == nil:
		return false, nil
	case !a.line.kind.IsEmergency() && (kind.IsEmergency() || o.card != nil && o.card.displaces):
		return true, nil
	case a.line.kind == dialplan.Emergency && kind == dialplan.ECall:
		return false, nil
	}
	return false, ErrBusy
}

// finishLocked frees the line before it tells anyone, so that whoever hears of the end can call.
func (a *Agent) finishLocked(inc *Incident) {
	if a.line == inc {
		a.line = nil
		a.enterLocked(StateIdle)
	}
	a.emitLocked(Event{Kind: EventEnded, Reason: inc.result.Reason, MSDDelivered: inc.result.MSDDelivered, Audio: inc.quality})
	inc.cancel(nil)
	close(inc.done)
}
