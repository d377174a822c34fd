package media

import (
	"math/rand/v2"
	"time"

	"github.com/pion/rtp"

	"github.com/ecall-ua/ecall-ua/internal/netio"
	"github.com/ecall-ua/ecall-ua/internal/sdp"
)

const (
	rtpVersion = 2
	rtpHeader  = 12
)

// sender is our RTP stream. It keeps its SSRC and numbering wherever it is directed.
type sender struct {
	conn      netio.PolledConn
	agreement *sdp.Agreement
	coder     coder
	dialler   dialler

	ssrc     uint32
	sequence uint16
	origin   uint32        // the timestamp at the start of the stream's clock
	follows  time.Duration // when a frame must be due to continue the sound last sent
	buf      []byte

	packets, octets int64
	level           meter
}

func newSender(conn netio.PolledConn, keys *keypad) sender {
	return sender{
		conn:     conn,
		dialler:  dialler{keypad: keys},
		ssrc:     rand.Uint32(),
		sequence: uint16(rand.Uint32()),
		origin:   rand.Uint32(),
		follows:  -1,
		buf:      make([]byte, rtpHeader, maxPacket),
	}
}

func (s *sender) adopt(a *sdp.Agreement) {
	if s.agreement == nil || s.agreement.Codec != a.Codec {
		s.coder = codecFor(a.Codec).open()
	}
	s.agreement = a
}

// timestamp follows the clock and not the packets, so it stays true across a hold or a stall.
func (s *sender) timestamp(at time.Duration) uint32 {
	return s.origin + ticks(at, s.agreement.Codec.Rate)
}

// sendFrame sends a frame of sound, or the digit that takes its place.
func (s *sender) sendFrame(frame []int16, due time.Duration, mayDial bool) error {
	a, d := s.agreement, &s.dialler
	if mayDial && d.advance(due) {
		if a.Events.IsEvent() {
			packet := d.appendEvent(s.buf, a.Events.Rate)
			return s.send(packet, a.Events.Type, d.began, d.began == due)
		}
		d.tones(frame, a.Codec.Rate)
	}
	s.level.add(frame)
	// The marker tells the peer that sound starts again (RFC 3551 4.1).
	marker := due != s.follows
	s.follows = due + frameTime
	return s.send(s.coder.Encode(s.buf, frame), a.Codec.Type, due, marker)
}

// send fills in the header that packet has left room for.
func (s *sender) send(packet []byte, payloadType uint8, at time.Duration, marker bool) error {
	header := rtp.Header{
		Version:        rtpVersion,
		Marker:         marker,
		PayloadType:    payloadType,
		SequenceNumber: s.sequence,
		Timestamp:      s.timestamp(at),
		SSRC:           s.ssrc,
	}
	s.sequence++
	if _, err := header.MarshalTo(packet); err != nil {
		return err
	}
	if err := send(s.conn, packet, s.agreement.RTP); err != nil {
		return err
	}
	s.packets++
	s.octets += int64(len(packet) - rtpHeader)
	return nil
}
