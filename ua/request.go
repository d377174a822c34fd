package ua

import (
	"errors"
	"time"

	"github.com/ecall-ua/ecall-ua/msdbody"
	"github.com/ecall-ua/ecall-ua/uri"
)

// Request asks for a call.
type Request struct {
	Type Type
	// Number is what a [Dial] request calls: a number as people write it, a type of emergency such
	// as "police", or a URI.
	Number string
	// FromToolkit treats Number as coming from the card's toolkit rather than from a person.
	FromToolkit bool
	// To replaces the Request-URI and To of any other type. If no P-CSCF is configured and To is a
	// SIP URI, the INVITE goes straight to its host.
	To uri.URI
	// MSD, if set, is sent as it is in place of the vehicle's own.
	MSD []byte
	// Occupants, if set, replaces the vehicle's for this incident.
	Occupants *int
	// Additional, if set, goes into every MSD of this incident.
	Additional *msdbody.AdditionalData
	// Duration, if set, hangs up that long after the answer.
	Duration time.Duration
	// NoEmergency turns the request into [ErrEmergency] if the call could reach an emergency
	// centre. It is for tools on a bench with a live modem.
	NoEmergency bool
}

// Type is what triggers a call.
type Type string

// The types of request.
const (
	Automatic   Type = "automatic" // an eCall from the crash sensors
	Manual      Type = "manual"    // an eCall from the button
	Test        Type = "test"
	Reconfigure Type = "reconfigure"
	Dial        Type = "dial"
)

// Kind is what a request turns out to be.
type Kind string

// The kinds of call.
const (
	KindECall       Kind = "ecall"
	KindEmergency   Kind = "emergency" // dialled, and so without an MSD
	KindTest        Kind = "test"
	KindReconfigure Kind = "reconfigure"
	KindNormal      Kind = "normal"
	KindBarred      Kind = "barred"
)

// Plan says what a request would do.
type Plan struct {
	Kind Kind `json:"kind"`
	// IMSURI and CSNumber are the targets. An empty one means that its domain cannot be used.
	IMSURI   uri.URI      `json:"ims_uri"`
	CSNumber string       `json:"cs_number"`
	Category uri.Category `json:"category"`
	// Domains lists the configured paths in the order in which they would be tried.
	Domains []Domain `json:"domains"`
	// Reason explains the decision and names its clauses.
	Reason string `json:"reason"`
	// DTMF would be sent once connected.
	DTMF string `json:"dtmf,omitempty"`
}

// Result says how an incident ended.
type Result struct {
	Kind Kind
	// Answered says that someone was reached by voice.
	Answered bool
	// MSDDelivered says that a PSAP acknowledged the MSD. A busy PSAP can do so without answering.
	MSDDelivered bool
	Reason       string
}

// The reasons why a request is not taken, other than its being malformed.
var (
	ErrBusy      = errors.New("another call is in progress")
	ErrClosed    = errors.New("the agent is closed")
	ErrNoPath    = errors.New("no configured path can carry this call")
	ErrEmergency = errors.New("this call could reach an emergency centre")
)

// The reasons why [Agent.Cancel] does nothing.
var (
	ErrNoCall    = errors.New("there is no call to cancel")
	ErrCommitted = errors.New("an emergency call that has been dialled is for the PSAP to end")
)
