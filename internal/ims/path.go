package ims

import (
	"slices"
	"time"

	"github.com/ecall-ua/ecall-ua/internal/ims/stack"
	"github.com/ecall-ua/ecall-ua/internal/resolve"
)

// dialer opens flows over protected ports.
type dialer interface {
	Dial(resolve.Transport, time.Duration) (*stack.Flow, error)
}

// path is a way to a server: straight there, or through the protected ports that lead to it.
type path struct {
	resolve.Server
	protected dialer
}

func pathOf(flow *stack.Flow, name string) path {
	p := path{Server: resolve.Server{Addr: flow.Remote, Transport: flow.Transport, Name: name}}
	if guard := flow.Guard(); guard != nil {
		p.protected = guard
	}
	return p
}

func (p path) over(transport resolve.Transport) path {
	p.Transport = transport
	return p
}

// connect opens a flow that lives as long as the loop needs it, and hands it to then.
func (l *loop) connect(server path, timeout time.Duration, then func(*stack.Flow, error)) {
	l.trust(server.Addr.Addr())
	var flow *stack.Flow
	var err error
	if server.protected != nil {
		flow, err = server.protected.Dial(server.Transport, timeout)
	} else {
		flow, err = l.ep.stack.Dial(server.Server, timeout)
	}
	if err != nil {
		then(nil, err)
		return
	}
	l.flows = append(slices.DeleteFunc(l.flows, func(f *stack.Flow) bool {
		if f.Err() != nil {
			f.Close()
		}
		return f.Err() != nil
	}), flow)
	if server.Transport == resolve.UDP {
		then(flow, nil)
		return
	}
	l.background(func() { <-flow.Ready() }, func() { then(flow, flow.Err()) })
}

func (l *loop) closeFlows() {
	for _, flow := range l.flows {
		flow.Close()
	}
	l.flows = nil
}
