package stack

import (
	"net"
	"sync/atomic"

	"github.com/emiago/sipgo/sip"

	"github.com/ecall-ua/ecall-ua/sipmsg"
)

// standIn gives sipgo's state machines the little that they look at. The bytes that they cause to
// be sent are ours, and reach them through wire.
func standIn(req *sipmsg.Message, flow *Flow) *sip.Request {
	stand := sip.NewRequest(sip.RequestMethod(req.Method), sip.Uri{})
	stand.AppendHeader(&sip.CSeqHeader{MethodName: stand.Method})
	stand.SetTransport(string(flow.Transport))
	return stand
}

// wire is a transaction's sip.Connection. Whenever the state machine sends, it sends the
// transaction's current message.
type wire struct {
	flow    *Flow
	current atomic.Pointer[[]byte]
	failure atomic.Pointer[error]
}

func (w *wire) set(msg *sipmsg.Message) {
	raw := Encode(msg)
	w.current.Store(&raw)
}

// cause prefers the socket's own words to sipgo's wrapping of them.
func (w *wire) cause(err error) error {
	if failure := w.failure.Load(); failure != nil {
		return *failure
	}
	return err
}

func (w *wire) WriteMsg(msg sip.Message) error {
	raw := w.current.Load()
	if req, ok := msg.(*sip.Request); ok && req.IsAck() || raw == nil {
		return nil
	}
	err := w.flow.write(*raw)
	if err != nil {
		w.failure.Store(&err)
	}
	return err
}

func (w *wire) LocalAddr() net.Addr    { return net.UDPAddrFromAddrPort(w.flow.Local()) }
func (w *wire) Ref(int) int            { return 1 }
func (w *wire) TryClose() (int, error) { return 1, nil }
func (w *wire) Close() error           { return nil }
