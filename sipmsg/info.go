package sipmsg

import (
	"strings"

	"github.com/ecall-ua/ecall-ua/msdbody"
)

// Info returns an INFO request of the eCall package that carries an MSD, control blocks, or both.
// The parts come from [NewMSDPart] and [NewControlPart].
func Info(parts ...msdbody.Part) *Message {
	m := &Message{Method: "INFO"}
	m.Header.Add("Info-Package", InfoPackage)
	m.setBody(nil, parts)
	m.Header.Add("Content-Disposition", "Info-Package")
	return m
}

// ReadInfo returns the contents of an INFO request, or nil if there is nothing to act on, and the
// response that it is due (RFC 6086 4.2.2). offered says whether the receiver's Recv-Info lists
// [InfoPackage].
func ReadInfo(req *Message, offered bool) (contents *Contents, res *Message) {
	name, _ := SplitParams(req.Header.Get("Info-Package"))
	switch {
	case name == "": // legacy usage, which asks nothing of an eCall
		return nil, &Message{Status: 200}
	case !offered:
		return nil, &Message{Status: 469, Header: Header{{"Recv-Info", ""}}}
	case !strings.EqualFold(name, InfoPackage):
		return nil, &Message{Status: 469, Header: Header{{"Recv-Info", InfoPackage}}}
	}
	switch read := Read(req); {
	case len(read.Controls) > 0 || read.MSD.Type != "":
		return &read, &Message{Status: 200}
	case read.Err != nil:
		return nil, &Message{Status: 400, Reason: "Malformed Body"}
	case len(req.Body) > 0:
		return nil, &Message{Status: 415, Header: Header{{"Accept", msdbody.TypeControl + "," + msdbody.TypeMSD}}}
	}
	return nil, &Message{Status: 200}
}

// Serve decides what a vehicle owes the requests in a PSAP's control blocks (RFC 8147 9.1.1.2): a
// fresh MSD, and a block that refuses whatever else was asked. The refusal is nil if there is
// nothing to refuse. haveMSD says whether an MSD can be given.
func (c Contents) Serve(haveMSD bool) (sendMSD bool, refusal *msdbody.Control) {
	var acks []msdbody.Ack
	for _, control := range c.Controls {
		ack := msdbody.Ack{Ref: control.ID}
		for _, request := range control.Requests {
			reason := msdbody.ReasonUnsupported
			switch {
			case request.WantsMSD() && haveMSD:
				sendMSD = true
				continue // the data is the answer
			case request.WantsMSD():
				reason = msdbody.ReasonUnable
			case strings.EqualFold(request.Action, msdbody.ActionSendData):
				reason = msdbody.ReasonDataUnsupported
			}
			ack.Results = append(ack.Results, msdbody.ActionResult{Action: request.Action, Reason: reason})
		}
		if len(ack.Results) > 0 {
			acks = append(acks, ack)
		}
	}
	if len(acks) == 0 {
		return sendMSD, nil
	}
	return sendMSD, &msdbody.Control{Acks: acks}
}
