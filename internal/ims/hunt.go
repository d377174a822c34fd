package ims

import (
	"context"
	"time"

	"github.com/ecall-ua/ecall-ua/internal/resolve"
)

// hunt deals out the servers behind a list of P-CSCFs, in order (RFC 3263 4.3). All names are
// looked up at once, and neither a silent server nor a slow lookup holds up the rest for long.
type hunt struct {
	loop     *loop
	deadline time.Time
	try      func(resolve.Server)
	// exhausted is called when another server is wanted and there is none.
	exhausted func()
	// note takes the reason why a name gave no server.
	note func(error)

	lookups   []*lookup
	cancel    context.CancelFunc
	patience  *timer
	wanted    bool
	impatient bool // lookups that are still running lose their place in the order
}

type lookup struct {
	done    bool
	servers []resolve.Server
}

func (h *hunt) start(targets []resolve.Target) {
	var ctx context.Context
	ctx, h.cancel = context.WithCancel(h.loop.ctx)
	for _, target := range targets {
		l := &lookup{}
		h.lookups = append(h.lookups, l)
		var servers []resolve.Server
		var err error
		h.loop.lookUp(target, func() {
			servers, err = h.loop.ep.lookup(ctx, target)
		}, func() {
			if ctx.Err() != nil {
				return
			}
			if l.done, l.servers = true, servers; err != nil {
				h.note(err)
			}
			h.advance()
		})
	}
	h.next()
}

// next asks for another server.
func (h *hunt) next() {
	h.wanted = true
	h.wait()
	h.advance()
}

// hold stays with the servers tried so far: one of them has spoken.
func (h *hunt) hold() {
	h.wanted = false
	h.patience.stop()
}

// stop ends the hunt.
func (h *hunt) stop() {
	h.hold()
	if h.cancel != nil {
		h.cancel()
	}
}

func (h *hunt) advance() {
	if !h.wanted {
		return
	}
	pending := false
	for _, l := range h.lookups {
		switch {
		case len(l.servers) > 0:
			server := l.servers[0]
			l.servers = l.servers[1:]
			h.wanted, h.impatient = false, false
			h.wait()
			h.try(server)
			return
		case !l.done && !h.impatient:
			return
		case !l.done:
			pending = true
		}
	}
	if !pending {
		h.exhausted()
	}
}

// wait gives the present server, or lookup, its share of the time that is left.
func (h *hunt) wait() {
	shares := 1
	for _, l := range h.lookups {
		if shares += len(l.servers); !l.done {
			shares++
		}
	}
	h.patience.stop()
	h.patience = h.loop.after(min(silenceWait, time.Until(h.deadline)/time.Duration(shares)), func() {
		h.wanted, h.impatient = true, true
		h.advance()
	})
}
