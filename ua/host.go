package ua

import (
	"context"
	"net/netip"
	"time"

	"github.com/ecall-ua/ecall-ua/cellular"
	"github.com/ecall-ua/ecall-ua/msdbody"
)

// Hooks let the host prepare its own hardware. Each may be nil, and gets a context that ends after
// Timers.Hook. A failure is logged, and the call goes on.
type Hooks struct {
	// BearerUp runs before an emergency call's first IMS attempt, to set up the interface and its
	// routes. The bearer is the zero value if IMS.PCSCF is set, since the modem is then not asked.
	// Otherwise it runs again after an attempt that heard nothing, since the bearer may be a new one.
	BearerUp func(context.Context, cellular.Bearer) error
	// BearerDown runs after such a call.
	BearerDown func(context.Context) error
	// AudioToModem runs alongside a circuit-switched attempt, and AudioFromModem after it.
	AudioToModem, AudioFromModem func(context.Context) error
}

// Packet is a whole SIP message, or an RTP or RTCP packet, as it was sent or received.
type Packet struct {
	Time     time.Time
	From, To netip.AddrPort
	Protocol Protocol
	Sent     bool
	Payload  []byte
}

// Protocol says what a [Packet] is.
type Protocol string

// The protocols. The first three carry SIP.
const (
	ProtocolUDP Protocol = "UDP"
	ProtocolTCP Protocol = "TCP"
	ProtocolTLS Protocol = "TLS"
	ProtocolRTP Protocol = "RTP" // and RTCP
)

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
