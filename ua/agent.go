package ua

import (
	"context"
	"crypto/rand"
	"fmt"
	"sync"
	"time"

	"github.com/ecall-ua/ecall-ua/cellular"
	"github.com/ecall-ua/ecall-ua/internal/ims"
	"github.com/ecall-ua/ecall-ua/internal/queue"
)

// Agent places a vehicle's calls, one at a time. It is safe for concurrent use.
type Agent struct {
	cfg      setup
	endpoint *ims.Endpoint
	card     *cardReader
	// uuid stands in for an IMEI that is not known.
	uuid string

	ctx     context.Context // ends at Close
	cancel  context.CancelCauseFunc
	workers sync.WaitGroup

	statusChanged chan struct{} // holds at most one signal from the modem
	toolkitTurn   chan struct{} // held during an exchange with the card
	audioHooks    sequence
	bearerHooks   sequence

	mu      sync.Mutex
	state   State
	line    *Incident // the latest incident, until it ends
	readers map[*queue.Queue[Event]]struct{}
}

// New returns an agent. It sends nothing to the network until it is asked to call.
func New(config Config) (*Agent, error) {
	cfg, err := newSetup(config)
	if err != nil {
		return nil, err
	}
	a := &Agent{
		cfg: cfg, uuid: newUUID(), state: StateIdle,
		statusChanged: make(chan struct{}, 1),
		toolkitTurn:   make(chan struct{}, 1),
		readers:       map[*queue.Queue[Event]]struct{}{},
	}
	a.ctx, a.cancel = context.WithCancelCause(context.Background())
	a.endpoint = ims.New(ims.Config{
		Network: cfg.network, DNS: cfg.IMS.DNS, Transport: cfg.transport, Listen: cfg.IMS.Listen,
		TLS: cfg.IMS.TLS, Logger: cfg.Logger,
	})
	a.card = newCardReader(a.ctx, cfg.Card, cfg.Logger)
	if cfg.Modem != nil {
		a.workers.Go(a.watchModem)
	}
	return a, nil
}

// Call is [Agent.Start] and [Incident.Wait]. It hangs up when ctx ends. A call that fails or is
// barred is a Result, not an error.
func (a *Agent) Call(ctx context.Context, req Request) (Result, error) {
	incident, err := a.Start(ctx, req)
	if err != nil {
		return Result{}, err
	}
	defer context.AfterFunc(ctx, incident.Hangup)()
	return incident.Wait(), nil
}

// Events delivers every event from now on. The channel is closed when ctx ends, or after the last
// event once the agent is closed. A reader that falls far behind loses the oldest events, and never
// holds up a call.
func (a *Agent) Events(ctx context.Context) <-chan Event {
	reader := queue.New[Event](eventBacklog)
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.readers == nil {
		reader.Close()
		return reader.Out()
	}
	a.readers[reader] = struct{}{}
	context.AfterFunc(ctx, func() {
		a.mu.Lock()
		defer a.mu.Unlock()
		delete(a.readers, reader)
		reader.Stop()
	})
	return reader.Out()
}

// State returns what the agent is doing.
func (a *Agent) State() State {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.state
}

// Close hangs up, gives the other side a moment to confirm, and frees the agent's resources.
func (a *Agent) Close() error {
	a.mu.Lock()
	a.cancel(errShutdown)
	a.mu.Unlock()
	a.workers.Wait()
	a.card.wait()
	a.endpoint.Close()
	a.audioHooks.wait()
	a.bearerHooks.wait()

	a.mu.Lock()
	defer a.mu.Unlock()
	for reader := range a.readers {
		reader.Close()
	}
	a.readers = nil
	return nil
}

func (a *Agent) emit(e Event) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.emitLocked(e)
}

func (a *Agent) emitLocked(e Event) {
	e.Time = time.Now()
	for reader := range a.readers {
		reader.Put(e)
	}
}

// enter makes every change of state:
//
//	idle ──> calling <──> connected
//	  ^─────────┴─────────────┘
func (a *Agent) enter(next State) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.enterLocked(next)
}

func (a *Agent) enterLocked(next State) {
	if next != a.state {
		a.state = next
		a.emitLocked(Event{Kind: EventState, State: next})
	}
}

// status asks the modem, which has until deadline to answer.
func (a *Agent) status(deadline time.Time) cellular.Status {
	if a.cfg.Modem == nil {
		return cellular.Status{}
	}
	ctx, cancel := context.WithDeadline(a.ctx, deadline)
	defer cancel()
	return a.cfg.Modem.Status(ctx)
}

func (a *Agent) watchModem() {
	var commands sequence
	defer commands.wait()
	for {
		select {
		case <-a.ctx.Done():
			return
		case notice := <-a.cfg.Modem.Notices():
			switch notice.Kind {
			case cellular.StatusChanged:
				select {
				case a.statusChanged <- struct{}{}:
				default:
				}
			case cellular.CardChanged:
				a.card.changed()
			case cellular.ProactiveCommand:
				commands.run(func() { a.serveToolkit(notice.Command) })
			}
		}
	}
}

// newUUID returns a random UUID URN (RFC 9562 5.4).
func newUUID() string {
	var b [16]byte
	_, _ = rand.Read(b[:]) // it never fails
	b[6], b[8] = b[6]&0x0F|0x40, b[8]&0x3F|0x80
	return fmt.Sprintf("urn:uuid:%x-%x-%x-%x-%x", b[:4], b[4:6], b[6:8], b[8:10], b[10:])
}
