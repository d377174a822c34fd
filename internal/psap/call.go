package psap

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/ecall-ua/ecall-ua/internal/ims"
	"github.com/ecall-ua/ecall-ua/internal/media"
	"github.com/ecall-ua/ecall-ua/msdbody"
	"github.com/ecall-ua/ecall-ua/sipmsg"
)

// mediaTimeout frees a call whose vehicle has vanished.
const mediaTimeout = time.Minute

// call is the PSAP's side of one call.
type call struct {
	server    *Server
	sip       *ims.Call
	number    int
	behaviour Behaviour
	ack       msdbody.Ack // of the MSD in the INVITE
}

func (c *call) run() {
	invite := c.sip.Request()
	from, _ := sipmsg.SplitAddress(invite.Header.Get("From"))
	c.report(Event{Kind: Invited, Target: string(invite.URI), From: string(from), Peer: invite.Flow.String()})
	if msd := sipmsg.Read(invite.Message).MSD; msd.Type != "" && c.behaviour.Mode != Legacy {
		c.ack = msdbody.Ack{Ref: msd.ID, Received: msdbody.ReceivedFalse}
		if c.decode(msd.Body) && c.behaviour.Mode != Nack {
			c.ack.Received = msdbody.ReceivedTrue
		}
	}
	c.respond()

	var update, hangup <-chan time.Time
	for {
		select {
		case <-update:
			c.requestMSD()
		case <-hangup:
			c.sip.Hangup()
		case event := <-c.sip.Events():
			switch event := event.(type) {
			case ims.Connected:
				c.reportAnswer(event.Response)
				hangup = after(c.behaviour.HangupAfter)
				if event.Response.Header.Lists("Recv-Info", sipmsg.InfoPackage) {
					update = after(c.behaviour.UpdateAfter)
				}
			case ims.Info:
				c.info(event.Contents)
			case ims.InfoFailed:
				c.report(Event{Kind: Refused, Reason: event.Reason})
			case ims.Ended:
				c.ended(event)
				return
			}
		}
	}
}

func (c *call) respond() {
	switch b := c.behaviour; b.Mode {
	case Ring:
		c.sip.Ring()
	case Busy:
		c.sip.Reject(sipmsg.Answer{Status: cmp.Or(b.Status, 486), Ack: c.ack}.Message())
	case Reject:
		res := &sipmsg.Message{Status: cmp.Or(b.Status, 503)}
		if res.Status == 380 {
			res = sipmsg.Alternative{Type: "emergency", Reason: "use the other domain"}.Message(380)
		}
		c.sip.Reject(res)
	default:
		echo := media.NewEcho()
		audio := media.Config{In: echo, Out: echo, Timeout: mediaTimeout}
		if record := c.server.cfg.Record; record != nil {
			audio.Out = tee{echo, record}
		}
		c.sip.Answer(sipmsg.Answer{Ack: c.ack, Updates: b.Mode != Legacy}, audio)
	}
}

// decode reports an MSD, and whether it could be read.
func (c *call) decode(data []byte) bool {
	event := Event{Kind: GotMSD, Hex: fmt.Sprintf("%.200X", data)}
	if msd, err := msdbody.Decode(data); err != nil {
		event.Reason = err.Error()
	} else {
		event.MSD = &msd
	}
	c.report(event)
	return event.MSD != nil
}

func (c *call) requestMSD() {
	request := msdbody.Request{Action: msdbody.ActionSendData, Datatype: msdbody.DatatypeMSD}
	c.report(Event{Kind: Requested})
	c.sip.SendInfo(sipmsg.Info(sipmsg.NewControlPart(msdbody.Control{Requests: []msdbody.Request{request}})))
}

func (c *call) info(contents sipmsg.Contents) {
	if contents.MSD.Type != "" {
		c.decode(contents.MSD.Body)
	}
	for _, control := range contents.Controls {
		for _, ack := range control.Acks {
			for _, result := range ack.Results {
				if !result.Success {
					c.report(Event{Kind: Refused, Reason: fmt.Sprintf("the vehicle says %q", result.Reason)})
				}
			}
		}
	}
}

// reportAnswer reads the ack back from the response, so that the event tells what was sent.
func (c *call) reportAnswer(res *sipmsg.Message) {
	event := Event{Kind: Answered, Status: res.Status}
	if receipt, _ := sipmsg.Read(res).Receipt(c.ack.Ref); receipt != msdbody.ReceivedUnstated {
		event.Ack = new(receipt == msdbody.ReceivedTrue)
	}
	c.report(event)
}

func (c *call) ended(end ims.Ended) {
	if end.Response != nil {
		c.reportAnswer(end.Response)
	}
	event := Event{Kind: Ended, Reason: end.Reason}
	if a := end.Audio; a.PacketsSent > 0 {
		event.Audio = &Audio{a.PacketsSent, a.PacketsReceived, a.PacketsLost, a.Heard.RMS, a.Digits}
	}
	c.report(event)
}

func (c *call) report(e Event) {
	e.Call = c.number
	c.server.report(e)
}

// after is time.After, with zero for never.
func after(d time.Duration) <-chan time.Time {
	if d <= 0 {
		return nil
	}
	return time.After(d)
}

// tee gives the same sound to two sinks.
type tee [2]media.Sink

func (t tee) WriteAudio(samples []int16, rate int) error {
	return errors.Join(t[0].WriteAudio(samples, rate), t[1].WriteAudio(samples, rate))
}
