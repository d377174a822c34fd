package ims

import (
	"github.com/ecall-ua/ecall-ua/internal/ims/stack"
	"github.com/ecall-ua/ecall-ua/internal/media"
	"github.com/ecall-ua/ecall-ua/sipmsg"
)

// incoming is the set-up of a call to us.
type incoming struct {
	invite stack.Received
	tx     *stack.ServerTx
}

// accept starts a call for a new INVITE.
func (e *Endpoint) accept(req stack.Received) {
	c := newCall(e, req.Header.Get("Call-ID"))
	d := dialogFrom(req, c.tag)
	c.dialogs = []*dialog{d}
	e.roster.add(c.loop)
	open := e.launch(c.loop, func() {
		c.in = &incoming{invite: req, tx: c.serve(req, c.tag)}
		c.trustPeers(d)
		c.in.tx.Respond(status(100))
		if refusal := tooBrief(req.Message); refusal != nil {
			c.reject(refusal, "the session interval is too short")
			c.events.Stop() // nobody has been told of this call
			return
		}
		go e.cfg.Incoming(c)
	})
	if !open {
		c.events.Stop()
	}
}

// invitedAgain handles a second INVITE outside any dialog. After a refusal it is a new try with
// the same Call-ID; before one it has come by another path (RFC 3261 8.2.2.2).
func (c *Call) invitedAgain(req stack.Received) {
	if c.in != nil && c.state == ended && !c.dialogs[0].confirmed {
		c.ep.outsideCall(req)
		return
	}
	req.Respond(status(482))
}

// Request returns the INVITE behind an incoming call.
func (c *Call) Request() stack.Received { return c.in.invite }

// Ring tells the caller of an incoming call that it is ringing.
func (c *Call) Ring() {
	c.post(func() {
		if c.enter(ringing) {
			c.in.tx.Respond(status(180, sipmsg.Field{Name: "Contact", Value: "<" + string(contactOf("", c.in.tx.Flow)) + ">"}))
		}
	})
}

// Reject refuses an incoming call.
func (c *Call) Reject(res *sipmsg.Message) { c.post(func() { c.reject(res, "refused") }) }

func (c *Call) reject(res *sipmsg.Message, reason string) {
	if c.state < connected {
		c.in.tx.Respond(res)
		c.end(Ended{Reason: reason, Response: res})
	}
}

// Answer takes an incoming call. The call supplies the response's Contact and SDP.
func (c *Call) Answer(answer sipmsg.Answer, audio media.Config) {
	c.post(func() {
		if c.state >= connected {
			return
		}
		d, tx := c.dialogs[0], c.in.tx
		c.mediaConfig = audio
		var err error
		if d.media, err = c.voice(tx.Flow.Local().Addr()); err != nil {
			c.reject(status(500), err.Error())
			return
		}
		offer := sipmsg.Read(tx.Message).SDP
		if offer == nil {
			answer.SDP = d.media.Offer()
		} else if answer.SDP, err = d.media.Answer(offer); err != nil {
			c.reject(status(488), err.Error())
			return
		}
		answer.Status, answer.Contact = 200, contactOf("", tx.Flow)
		answer.Updates = answer.Updates && tx.Header.Has("Recv-Info") // RFC 6086 5.2.3
		d.ours = answer.Message()
		c.session.answer(tx.Message, d.ours)
		c.accept(d, tx, d.ours, offer == nil)
		c.establish(d, d.ours)
		c.after(8*stack.T1(), func() {
			if d.unacknowledged == tx && c.Stats().PacketsReceived == 0 {
				c.end(Ended{Cause: Dropped, Reason: "the caller sent neither ACK nor RTP"})
			}
		})
	})
}
