package ims

import (
	"context"
	"strings"

	"github.com/ecall-ua/ecall-ua/internal/ims/stack"
	"github.com/ecall-ua/ecall-ua/internal/resolve"
	"github.com/ecall-ua/ecall-ua/sipmsg"
	"github.com/ecall-ua/ecall-ua/uri"
)

// sendInDialog sends a request other than ACK. done, which may be nil, gets the final response or
// the reason why there is none.
func (l *loop) sendInDialog(d *dialog, content *sipmsg.Message, done func(*sipmsg.Message, error)) {
	handle := func(res *sipmsg.Message, err error) {
		if done != nil && (err != nil || res.Status >= 200) {
			done(res, err)
		}
	}
	l.route(d, func(flow *stack.Flow, err error) {
		if err == nil {
			d.localSeq++
			_, err = l.send(d.address(content, l.callID, d.localSeq, flow), flow, handle)
		}
		if err != nil {
			handle(nil, err)
		}
	})
}

// route hands then the flow to the dialog's next hop. Callers are served in order, so that an ACK
// goes before its BYE.
func (l *loop) route(d *dialog, then func(*stack.Flow, error)) {
	if len(d.awaiting) == 0 && d.flow != nil && d.flow.Err() == nil {
		then(d.flow, nil)
		return
	}
	if d.awaiting = append(d.awaiting, then); len(d.awaiting) > 1 {
		return
	}
	found := func(flow *stack.Flow, err error) {
		awaiting := d.awaiting
		d.flow, d.awaiting = flow, nil
		for _, then := range awaiting {
			then(flow, err)
		}
	}
	// The INVITE's path has worked, so it serves whenever the next hop cannot be reached.
	asBefore := func() {
		if d.first.Err() == nil {
			found(d.first, nil)
		} else {
			l.connect(d.origin, connectWait, found)
		}
	}
	l.locate(d, func(server resolve.Server, ok bool) {
		if !ok || server.Addr == d.first.Remote && server.Transport == d.first.Transport {
			asBefore()
			return
		}
		l.connect(server, tcpWait, func(flow *stack.Flow, err error) {
			if err != nil {
				asBefore()
			} else {
				found(flow, nil)
			}
		})
	})
}

// locate finds the server behind the dialog's next hop (RFC 3263 4), or reports that the INVITE's
// path is the one to take.
func (l *loop) locate(d *dialog, then func(resolve.Server, bool)) {
	hop := d.nextHop()
	target, ok := HostOf(hop)
	_, params := splitSIP(hop)
	transport := resolve.Transport(strings.ToUpper(params["transport"]))
	stream := d.first.Transport != resolve.UDP
	switch {
	case !ok,
		d.first.Transport == resolve.TLS,                                      // never step down from TLS
		stream && d.first.Err() == nil && d.first.Accepted(),                  // the peer may have no other way in
		d.flow != nil && d.flow != d.first && d.flow.Transport == resolve.UDP, // ICMP refused that hop
		target.Port == 0 && transport == "" && strings.EqualFold(target.Host, d.origin.Name):
		then(resolve.Server{}, false)
		return
	}
	explicit := transport == resolve.UDP || transport == resolve.TCP || transport == resolve.TLS
	transports := l.ep.transports()
	if explicit {
		transports = []resolve.Transport{transport}
	}
	var servers []resolve.Server
	l.background(func() {
		ctx, cancel := context.WithTimeout(l.ctx, hopWait)
		defer cancel()
		var err error
		if servers, err = l.ep.resolver.Lookup(ctx, target, transports); err != nil {
			l.ep.cfg.Logger.Debug("next hop not found; using the INVITE's path", "error", err)
		}
	}, func() {
		for _, server := range servers {
			if server.Addr == d.first.Remote && (!explicit || server.Transport == d.first.Transport) {
				servers = nil
			}
		}
		if len(servers) == 0 {
			then(resolve.Server{}, false)
			return
		}
		then(servers[0], true)
	})
}

// transports lists what the settings allow, best first.
func (e *Endpoint) transports() []resolve.Transport {
	if e.cfg.Transport == "" {
		return []resolve.Transport{resolve.UDP, resolve.TCP}
	}
	return []resolve.Transport{e.cfg.Transport}
}

// contact returns the URI by which the peer on flow reaches us.
func contact(flow *stack.Flow) uri.URI {
	address := stack.HostPort(flow.Local())
	if flow.Transport != resolve.UDP {
		address += ";transport=" + strings.ToLower(string(flow.Transport))
	}
	return uri.URI("sip:" + address)
}
