package ims

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"

	"github.com/ecall-ua/ecall-ua/internal/ims/stack"
	"github.com/ecall-ua/ecall-ua/internal/resolve"
	"github.com/ecall-ua/ecall-ua/sipmsg"
)

// DialBack places a call from the network's side, to whoever sent a REGISTER or an INVITE and by the
// way that it came. fields are set in the INVITE. The invitation needs no Servers.
func (e *Endpoint) DialBack(from stack.Received, inv Invitation, fields sipmsg.Header) *Call {
	c := newCall(e, newCallID())
	c.mediaConfig, inv.Direct = inv.Media, true
	b := &branch{server: pathBack(from), auth: e.newAuth()}
	o := &outgoing{Call: c, Invitation: inv, seq: 1, branches: []*branch{b}}
	invite := func(flow *stack.Flow, err error) {
		if b.dead {
			return
		}
		if err == nil {
			b.media, err = o.voice(flow.Local().Addr())
		}
		if err == nil {
			req := o.compose(b, flow)
			for _, f := range fields {
				req.Header.Set(f.Name, f.Value)
			}
			b.tx, err = o.send(req, flow, func(res *sipmsg.Message, err error) {
				if err == nil {
					o.response(b, res)
				} else {
					o.lost(b, err)
				}
			})
		}
		if err != nil {
			o.lost(b, err)
		}
	}
	e.launch(c.loop, func() {
		o.start()
		if flow := from.Flow; flow.Accepted() && flow.Guard() == nil && flow.Err() == nil {
			invite(flow, nil) // the peer may have no other way in
		} else {
			o.connect(b.server, inv.Timeout, invite)
		}
	})
	return c
}

// pathBack leads to the hop that a request came from. That hop may name the port and transport on
// which it listens, but never another host: behind a NAT its own idea of its address is wrong.
func pathBack(req stack.Received) path {
	back := pathOf(req.Flow, "")
	hops := slices.Concat(req.Header.List("Path"), req.Header.List("Record-Route"))
	if len(req.Header.List("Via")) == 1 {
		hops = req.Header.List("Contact")
	}
	if len(hops) == 0 || back.protected != nil {
		return back
	}
	hop, _ := sipmsg.SplitAddress(hops[0])
	target, _ := HostOf(hop)
	if addr, err := netip.ParseAddr(target.Host); err != nil || addr != back.Addr.Addr().WithZone("") {
		return back
	}
	back.Addr = netip.AddrPortFrom(back.Addr.Addr(), cmp.Or(target.Port, 5060))
	if _, params := splitSIP(hop); back.Transport == resolve.TCP && !strings.EqualFold(params["transport"], "tcp") {
		back.Transport = resolve.UDP // TCP was only for the request's size
	}
	return back
}
