package ua

import (
	"context"
	"crypto/tls"
	"log/slog"
	"net/netip"
	"time"

	"github.com/ecall-ua/ecall-ua/cellular"
	"github.com/ecall-ua/ecall-ua/internal/netio"
	"github.com/ecall-ua/ecall-ua/msdbody"
	"github.com/ecall-ua/ecall-ua/uri"
)

// Config describes an [Agent]. To place a call it needs IMS.PCSCF or Modem; all else is optional.
// The agent closes nothing that it is given.
type Config struct {
	IMS     IMS
	Vehicle Vehicle
	// MSDVersion is 3, the default, or 2.
	MSDVersion int
	Position   PositionSource
	// AudioIn and AudioOut carry the voice of IMS calls. Nil is silence, and discards.
	AudioIn  AudioSource
	AudioOut AudioSink

	// Modem carries circuit-switched calls. See [OpenModem].
	Modem cellular.Modem
	// Card replaces the modem's card. See [OpenCard] and [NoCard]. With neither, the agent is in a
	// lab, where any number may be called.
	Card   cellular.Card
	Policy Policy
	// ECallOverIMS says whether the network takes eCalls over IMS, where the modem cannot tell.
	ECallOverIMS cellular.Support
	Toolkit      Toolkit

	Timers Timers
	Hooks  Hooks
	// Logger gets warnings. Nil discards them.
	Logger *slog.Logger

	network netio.Network // nil is the system's
}

// IMS describes the packet-switched path.
type IMS struct {
	// PCSCF lists the P-CSCFs as host[:port], in order. Without any, an emergency call takes those
	// of the modem's emergency bearer.
	PCSCF     []string
	Transport Transport
	// TLS verifies the P-CSCF. Nil trusts the system's roots.
	TLS *tls.Config
	// Listen is the local address. Unset, it is a free port on the address that routes.
	Listen netip.AddrPort
	// DNS replaces the system's name servers.
	DNS []netip.AddrPort
	// IMEI replaces the modem's.
	IMEI string
	// Domain and IMPU replace the card's home domain and public identity.
	Domain string
	IMPU   uri.URI
}

// Transport carries SIP.
type Transport string

// The transports. The zero value acts as TransportAuto.
const (
	TransportAuto Transport = "auto" // UDP; TCP above 1300 bytes, and UDP again if TCP fails
	TransportUDP  Transport = "udp"
	TransportTCP  Transport = "tcp"
	TransportTLS  Transport = "tls"
)

// Policy orders the domains. All but the "only" policies try the other domain next.
type Policy string

// The policies. The zero value acts as PolicyAuto.
const (
	PolicyAuto    Policy = "auto" // TS 23.167 annex H
	PolicyCSFirst Policy = "cs-first"
	PolicyPSFirst Policy = "ps-first"
	PolicyCSOnly  Policy = "cs-only"
	PolicyPSOnly  Policy = "ps-only"
)

// Vehicle is what the MSD says about the vehicle.
type Vehicle struct {
	VIN        string
	Type       msdbody.VehicleType
	Propulsion msdbody.Propulsion
	// Occupants is nil if their number is not known.
	Occupants *int
}

// Toolkit says how to treat the card's applications.
type Toolkit struct {
	// Emergency112 makes 112 from the card an emergency call, as TS 31.111 has it. Without it every
	// call from the card is a normal call.
	Emergency112 bool
	// RefuseCalls turns down SET UP CALL, for an agent that lives for one call of its own.
	RefuseCalls bool
}

// Hooks let the host prepare its own hardware. Each may be nil, and gets a context that ends after
// Timers.Hook. A failure is logged, and the call goes on.
type Hooks struct {
	// BearerUp runs before an emergency call's first IMS attempt, to set up the interface and its
	// routes. The bearer is the zero value if IMS.PCSCF is set, since the modem is then not asked.
	BearerUp func(context.Context, cellular.Bearer) error
	// BearerDown runs after such a call.
	BearerDown func(context.Context) error
	// AudioToModem runs alongside a circuit-switched attempt, and AudioFromModem after it.
	AudioToModem, AudioFromModem func(context.Context) error
}

// PositionSource tells where the vehicle is.
type PositionSource interface {
	// Fixes returns the latest fixes, newest first; three are used. It must not block.
	Fixes() []msdbody.Fix
}

// FixedPosition is a [PositionSource] that never moves.
type FixedPosition msdbody.Fix

// Fixes returns the one position.
func (p FixedPosition) Fixes() []msdbody.Fix { return []msdbody.Fix{msdbody.Fix(p)} }

// AudioSource is the microphone.
type AudioSource interface {
	// ReadAudio fills one 20 ms frame of mono sound at rate hertz, which may change. It must not
	// block. An error costs that frame; after io.EOF the rest of the call is silence.
	ReadAudio(samples []int16, rate int) error
}

// AudioSink is the loudspeaker.
type AudioSink interface {
	// WriteAudio takes one 20 ms frame of mono sound at rate hertz, which may change. It must
	// neither block nor keep samples. An error costs that frame.
	WriteAudio(samples []int16, rate int) error
}

// Timers holds the waits. Zero means the value in [DefaultTimers]; [Off] turns off those that say
// so.
type Timers struct {
	// EmergReg bounds the set-up of the emergency bearer (TS 24.229 7.8).
	EmergReg time.Duration
	// EmergRequest bounds the wait for an 18x or final response, over all P-CSCFs (TS 24.229 7.8).
	EmergRequest time.Duration
	// NoAnswer bounds the ringing.
	NoAnswer time.Duration
	// Redial is how long a failed or dropped call is tried again. It can be Off.
	Redial time.Duration
	// NoCoverage is how long an emergency call waits for coverage to return. It can be Off.
	NoCoverage time.Duration
	// MediaTimeout is how long an IMS call may go without RTP or RTCP before it counts as dropped.
	// It can be Off.
	MediaTimeout time.Duration
	// ClearDown ends a call that the other side never ends (T2 of EN 16062).
	ClearDown time.Duration
	// Hook bounds each of the [Hooks].
	Hook time.Duration
}

// Off turns a timer's feature off.
const Off time.Duration = -1

// DefaultTimers returns the timers of a unit in a vehicle.
func DefaultTimers() Timers {
	return Timers{
		EmergReg:     10 * time.Second,
		EmergRequest: 10 * time.Second,
		NoAnswer:     30 * time.Second,
		Redial:       2 * time.Minute,
		NoCoverage:   time.Hour,
		MediaTimeout: 20 * time.Second,
		ClearDown:    time.Hour,
		Hook:         2 * time.Second,
	}
}
