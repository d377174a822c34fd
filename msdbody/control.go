package msdbody

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
)

const (
	controlRoot      = "EmergencyCallData.Control"
	controlNamespace = "urn:ietf:params:xml:ns:EmergencyCallData:control"
)

// Control is a control block (RFC 8147, 9.1): what a PSAP and a vehicle say about the data.
type Control struct {
	Acks     []Ack
	Requests []Request
}

// Ack answers a body part: a PSAP's for an MSD, or a vehicle's for a block of requests.
type Ack struct {
	Ref      string         // the part's identifier, bare; compare it with [SameID]
	Received Receipt        // in a PSAP's
	Results  []ActionResult // in a vehicle's
}

// Receipt is a PSAP's word on whether it could use the data.
type Receipt uint8

// Only ReceivedTrue confirms delivery.
const (
	ReceivedUnstated Receipt = iota // as in a vehicle's ack
	ReceivedTrue
	ReceivedFalse
)

// ActionResult says how one request went.
type ActionResult struct {
	Action  string
	Success bool
	Reason  Reason // of a failure; ReasonUnable is sent if it is empty
	Details string // for technicians, not for the occupants
}

// Reason is why a request failed. A parsed block may have others than those below.
type Reason string

// The reasons that RFC 8147 registers.
const (
	ReasonUnsupported     Reason = "unsupported"      // the action is unknown
	ReasonDataUnsupported Reason = "data-unsupported" // the datatype is unknown
	ReasonDamaged         Reason = "damaged"          // the hardware is broken
	ReasonSecurityFailure Reason = "security-failure" // the requester could not be verified
	ReasonUnable          Reason = "unable"           // anything else
)

// Request is something that a PSAP asks the vehicle to do.
type Request struct {
	Action   string
	Datatype string // what to send, for ActionSendData
}

// The one request that every vehicle must support.
const (
	ActionSendData = "send-data"
	DatatypeMSD    = "eCall.MSD"
)

// WantsMSD reports whether r asks for a fresh MSD. The prose of RFC 8147, 9.1.3.1 gives the datatype
// a prefix that its examples lack, so both count.
func (r Request) WantsMSD() bool {
	return strings.EqualFold(r.Action, ActionSendData) &&
		indexFold([]string{DatatypeMSD, "EmergencyCallData." + DatatypeMSD}, r.Datatype) >= 0
}

// Encode returns c as XML, for a part of type [TypeControl].
func (c Control) Encode() []byte {
	b := []byte(xmlDeclaration + "<" + controlRoot + ` xmlns="` + controlNamespace + `">`)
	for _, ack := range c.Acks {
		b = ack.appendXML(b)
	}
	for _, r := range c.Requests {
		b = append(b, "<request"...)
		b = appendAttribute(b, "action", r.Action)
		b = appendAttribute(b, "datatype", r.Datatype)
		b = append(b, "/>"...)
	}
	return append(b, "</"+controlRoot+">"...)
}

func (a Ack) appendXML(b []byte) []byte {
	b = append(b, "<ack"...)
	if a.Received != ReceivedUnstated {
		b = appendAttribute(b, "received", strconv.FormatBool(a.Received == ReceivedTrue))
	}
	b = appendAttribute(b, "ref", bareID(a.Ref))
	if len(a.Results) == 0 {
		return append(b, "/>"...)
	}
	b = append(b, '>')
	for _, r := range a.Results {
		if !r.Success {
			r.Reason = cmp.Or(r.Reason, ReasonUnable)
		}
		b = append(b, "<actionResult"...)
		b = appendAttribute(b, "action", r.Action)
		b = appendAttribute(b, "success", strconv.FormatBool(r.Success))
		b = appendAttribute(b, "reason", string(r.Reason))
		b = appendAttribute(b, "details", r.Details)
		b = append(b, "/>"...)
	}
	return append(b, "</ack>"...)
}

// ParseControl reads a control block of up to 64 KiB. It does not hold the block to the schema,
// which the RFC's own prose contradicts: it takes any prefix or namespace on the root and any
// number of children, and skips capabilities and whatever it does not know.
func ParseControl(data []byte) (Control, error) {
	root, err := parseXML(data, controlRoot)
	if err != nil {
		return Control{}, fmt.Errorf("control block: %w", err)
	}
	var c Control
	for _, e := range root.children {
		switch {
		case !root.owns(e.Name): // an extension, whatever its name
		case e.is("ack"):
			c.Acks = append(c.Acks, readAck(e))
		case e.is("request"):
			c.Requests = append(c.Requests, Request{Action: e.attribute("action"), Datatype: e.attribute("datatype")})
		}
	}
	return c, nil
}

func readAck(ack *element) Ack {
	a := Ack{Ref: bareID(ack.attribute("ref")), Received: readBoolean(ack.attribute("received"))}
	for _, e := range ack.children {
		if ack.owns(e.Name) && e.is("actionResult") {
			a.Results = append(a.Results, ActionResult{
				Action:  e.attribute("action"),
				Success: readBoolean(e.attribute("success")) == ReceivedTrue,
				Reason:  Reason(e.attribute("reason")),
				Details: e.attribute("details"),
			})
		}
	}
	return a
}

// readBoolean reads an xs:boolean. Anything else states nothing.
func readBoolean(s string) Receipt {
	switch strings.ToLower(s) {
	case "true", "1":
		return ReceivedTrue
	case "false", "0":
		return ReceivedFalse
	}
	return ReceivedUnstated
}
