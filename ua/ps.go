package ua

import (
	"errors"
	"slices"
	"time"

	"github.com/ecall-ua/ecall-ua/internal/ims"
	"github.com/ecall-ua/ecall-ua/internal/media"
	"github.com/ecall-ua/ecall-ua/msdbody"
	"github.com/ecall-ua/ecall-ua/sipmsg"
)

// imsCall is an attempt in the PS domain, and the call that it becomes.
type imsCall struct {
	*Incident
	call    *ims.Call
	invite  sipmsg.Invite // zero in a callback
	binding *ims.Binding
	// first is the MSD of the INVITE, and latest the one that the PSAP last asked for.
	first, latest sentMSD
	invited       bool
}

// sentMSD ties an MSD to the Content-ID by which a PSAP would acknowledge it.
type sentMSD struct {
	id      uint8
	ref     string
	request *sipmsg.Message // the INFO that carried it
}

// imsOptions say what an IMS attempt does without.
type imsOptions struct {
	content   inviteContent
	anonymous bool // registration has been tried, and has failed
}

func (inc *Incident) callIMS(how imsOptions) outcome {
	cfg := &inc.agent.cfg
	servers, direct := inc.agent.servers(inc.order)
	emergency, deadline := inc.order.call.Kind.IsEmergency(), time.Now().Add(cfg.Timers.EmergReg)
	if emergency {
		if err := inc.openBearer(len(servers) == 0, deadline); err != nil {
			return outcome{reason: err.Error()}
		}
		servers = append(slices.Clip(servers), inc.bearer.pcscf...)
	} else {
		<-inc.agent.wakeModem()
	}

	c := &imsCall{Incident: inc}
	var err error
	switch {
	case direct || how.anonymous || !cfg.mayRegister():
	case emergency:
		c.binding, err = inc.emergencyBinding(servers, deadline)
	default:
		c.binding, err = inc.normalBinding()
	}
	// The other domain comes before an INVITE that the network has not said it would take
	// (TS 23.167 K.3).
	if failure, _ := errors.AsType[unregisteredError](err); err != nil && (inc.alternative && !failure.Anonymous || inc.ctx.Err() != nil) {
		return outcome{reason: err.Error(), unregistered: true}
	}

	c.invite = inc.invite(how.content, direct)
	if inc.msd != nil {
		c.first = sentMSD{id: inc.msd.id(), ref: c.invite.MSD.ID}
	}
	c.call = inc.agent.endpoint.Dial(ims.Invitation{
		Invite: c.invite, Servers: servers, Skip: inc.redials, Direct: direct, Binding: c.binding, Backoff: &inc.backoff,
		Media: cfg.media(), Timeout: cfg.Timers.EmergRequest, NoAnswer: cfg.Timers.NoAnswer,
	})
	if inc.bearer != nil {
		inc.bearer.inUse = c.call.Settled()
	}
	return c.run()
}

func (s *setup) media() media.Config {
	return media.Config{
		Codecs: s.codecs(), In: s.AudioIn, Out: s.AudioOut, Timeout: s.Timers.MediaTimeout, Preconditions: !s.IMS.NoPreconditions,
	}
}

func (c *imsCall) run() outcome {
	cancelled := c.ctx.Done()
	var clearDown <-chan time.Time
	var hangupReason string
	for {
		select {
		case <-cancelled:
			cancelled = nil
			c.call.Hangup()
		case <-clearDown:
			c.call.Hangup()
		case event := <-c.call.Events():
			switch event := event.(type) {
			case ims.Invited:
				c.agent.cfg.Logger.Debug("INVITE sent", "to", event.Server)
				if !c.invited && c.first.ref != "" {
					c.reportMSD(c.first.id, MSDSent, "")
				}
				c.invited = true
				c.mark(func() { c.underWay = true })
			case ims.Connected:
				clearDown, hangupReason = c.connected(c.call, event.Codec)
				if c.invited {
					c.answered(sipmsg.Read(event.Response))
				}
			case ims.Info:
				c.info(event)
			case ims.InfoFailed:
				if event.Request == c.latest.request {
					c.reportMSD(c.latest.id, MSDUnacknowledged, "the INFO failed: "+event.Reason)
				}
			case ims.Ended:
				return c.ended(event, hangupReason)
			}
		}
	}
}

// answered reads the 2xx. Whatever it says of the MSD, the voice call stays (TS 22.101 10.X.2).
func (c *imsCall) answered(contents sipmsg.Contents) {
	if digits := c.order.call.DTMF; digits != "" {
		c.call.SendDTMF(digits)
	}
	if c.msd == nil {
		return
	}
	switch receipt, why := c.receipt(c.first, contents); {
	case c.first.ref == "":
		c.reportMSD(c.first.id, MSDUnacknowledged, "this INVITE could not carry it")
	case receipt == msdbody.ReceivedUnstated:
		c.reportMSD(c.first.id, MSDUnacknowledged, why)
	}
}

// receipt reports the PSAP's word on an MSD, if contents has one.
func (c *imsCall) receipt(msd sentMSD, contents sipmsg.Contents) (msdbody.Receipt, string) {
	receipt, why := contents.Receipt(msd.ref)
	switch receipt {
	case msdbody.ReceivedTrue:
		c.reportMSD(msd.id, MSDAcknowledged, "")
		if c.result.Answered { // from here on a drop is not redialled, so the AT port is not needed
			c.agent.wakeModem()
		}
	case msdbody.ReceivedFalse:
		c.reportMSD(msd.id, MSDRejected, why)
	}
	return receipt, why
}

// info serves a PSAP's requests (RFC 8147 6), and takes an acknowledgement that comes late.
func (c *imsCall) info(info ims.Info) {
	c.receipt(c.first, info.Contents)
	c.receipt(c.latest, info.Contents)
	sendMSD, refusal := info.Contents.Serve(c.msd != nil && c.msd.encoded != nil)
	if sendMSD {
		c.msd.next()
		part := sipmsg.NewMSDPart(c.msd.encoded)
		c.latest = sentMSD{id: c.msd.id(), ref: part.ID, request: sipmsg.Info(part)}
		c.call.Reply(info, c.latest.request)
		c.reportMSD(c.latest.id, MSDSent, "")
	}
	if refusal != nil {
		c.call.Reply(info, sipmsg.Info(sipmsg.NewControlPart(*refusal)))
	}
}

func (c *imsCall) ended(end ims.Ended, hangupReason string) outcome {
	if hangupReason != "" {
		c.quality = qualityOf(end.Audio)
	}
	switch end.Cause {
	case ims.Cleared:
		return outcome{fate: over, reason: end.Reason}
	case ims.HungUp:
		return outcome{fate: over, reason: hangupReason}
	}
	if end.Response == nil { // the P-CSCF, or our own address, may be gone
		c.distrustBinding()
		c.bearer.distrust()
	}
	switch {
	case end.Cause == ims.Dropped:
		return outcome{fate: dropped, reason: end.Reason}
	case end.Response == nil || !c.invited:
		if end.Silent && c.binding == nil {
			end.Reason += urnAdvice(c.invite.Target)
		}
		return outcome{reason: end.Reason}
	}
	return c.refused(end.Response, end.Reason)
}
