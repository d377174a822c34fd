package stack

import (
	"context"
	"errors"
	"net"
	"net/netip"

	"github.com/ecall-ua/ecall-ua/internal/resolve"
	"github.com/ecall-ua/ecall-ua/sipmsg"
)

// Flow is the path to one peer: a connection, or a UDP socket and a remote address.
type Flow struct {
	Transport resolve.Transport
	Remote    netip.AddrPort

	local    netip.AddrPort
	ready    chan struct{}
	ctx      context.Context
	fail     context.CancelCauseFunc
	socket   *socket     // of a UDP flow
	outbox   chan []byte // of a stream
	accepted bool
}

func newFlow(transport resolve.Transport, local, remote netip.AddrPort) *Flow {
	f := &Flow{Transport: transport, Remote: remote, local: local, ready: make(chan struct{})}
	f.ctx, f.fail = context.WithCancelCause(context.Background())
	return f
}

// Ready is closed once the flow has connected or failed.
func (f *Flow) Ready() <-chan struct{} { return f.ready }

// Local is where the peer can reach us. It waits until the flow is ready.
func (f *Flow) Local() netip.AddrPort {
	<-f.ready
	return f.local
}

// Accepted reports whether the flow is a connection that the peer opened.
func (f *Flow) Accepted() bool { return f.accepted }

// Done is closed when the connection ends, or when ICMP says that the peer is not there.
func (f *Flow) Done() <-chan struct{} { return f.ctx.Done() }

// Err says why the flow is done, and is nil until then.
func (f *Flow) Err() error { return context.Cause(f.ctx) }

// Close releases the flow. A stream first sends what it has been given.
func (f *Flow) Close() {
	f.fail(net.ErrClosed)
	if f.socket != nil {
		f.socket.forget(f)
	}
}

// Send sends a message outside any transaction. It never blocks.
func (f *Flow) Send(msg *sipmsg.Message) error { return f.write(Encode(msg)) }

func (f *Flow) write(raw []byte) error {
	if f.socket != nil {
		_, err := f.socket.udp.WriteTo(raw, net.UDPAddrFromAddrPort(f.Remote))
		return err
	}
	if err := f.Err(); err != nil {
		return err
	}
	select {
	case f.outbox <- raw:
	default:
		f.fail(errors.New("the peer has stopped reading"))
		return f.Err()
	}
	return nil
}

func (f *Flow) String() string { return f.Remote.String() + " over " + string(f.Transport) }
