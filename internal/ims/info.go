package ims

import (
	"github.com/ecall-ua/ecall-ua/internal/ims/stack"
	"github.com/ecall-ua/ecall-ua/sipmsg"
)

// SendInfo sends an INFO request in a connected call.
func (c *Call) SendInfo(req *sipmsg.Message) {
	c.post(func() {
		if c.state == connected {
			c.sendInfo(c.active, req)
		}
	})
}

// Reply sends an INFO request to whoever sent info, which before the answer may be any fork.
func (c *Call) Reply(info Info, req *sipmsg.Message) {
	c.post(func() { c.sendInfo(info.dialog, req) })
}

func (c *Call) sendInfo(d *dialog, req *sipmsg.Message) {
	if c.state == ended || d.over || d.sendingInfo == maxPending {
		c.events.Put(InfoFailed{Request: req, Reason: "the dialog takes no more requests"})
		return
	}
	if !d.peerTakesInfo {
		c.warn("the peer's Recv-Info lacks the eCall package (RFC 6086 4.2.1); sending INFO anyway")
	}
	d.sendingInfo++
	// No failure ends the call, not even 481 or a timeout: legacy peers ignore INFO with a body.
	c.sendInDialog(d, req, func(res *sipmsg.Message, err error) {
		d.sendingInfo--
		if err != nil {
			c.events.Put(InfoFailed{Request: req, Reason: err.Error()})
		} else if res.Status >= 300 {
			c.events.Put(InfoFailed{Request: req, Reason: res.String()})
		}
	})
}

func (c *Call) info(d *dialog, tx *stack.ServerTx) {
	contents, res := sipmsg.ReadInfo(tx.Message, c.takesInfo())
	tx.Respond(res)
	if contents == nil || len(d.heldInfo) == maxPending {
		return
	}
	d.heldInfo = append(d.heldInfo, Info{Contents: *contents, dialog: d})
	if d.ours != nil {
		c.releaseInfo(d)
	}
}

// takesInfo reports whether we listed the eCall package in Recv-Info.
func (c *Call) takesInfo() bool {
	if c.out != nil {
		return c.out.Invite.Updates
	}
	ours := c.dialogs[0].ours
	return ours != nil && ours.Header.HasToken("Recv-Info", sipmsg.InfoPackage)
}

func (c *Call) releaseInfo(d *dialog) {
	for _, info := range d.heldInfo {
		c.events.Put(info)
	}
	d.heldInfo = nil
}
