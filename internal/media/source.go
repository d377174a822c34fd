package media

import (
	"math"

	"github.com/pion/rtcp"
)

// The sequence jumps beyond which a sender has probably restarted (RFC 3550 A.1).
const (
	maxDropout  = 3000
	maxMisorder = 100
)

// source keeps the reception statistics of one SSRC (RFC 3550 A.1, A.3 and A.8).
type source struct {
	ssrc           uint32
	first, highest int64 // sequence numbers that do not wrap
	received       int64
	seen           uint64 // bit n is set if highest-n has come, so that duplicates do not hide loss

	jumped    bool
	afterJump uint16 // the number that would confirm the jump

	timed   bool
	transit uint32
	jitter  float64 // in timestamp units

	reportedExpected, reportedReceived int64
}

func newSource(ssrc uint32, sequence uint16) source {
	return source{ssrc: ssrc, first: int64(sequence), highest: int64(sequence)}
}

func (s *source) is(ssrc uint32) bool { return s.received > 0 && s.ssrc == ssrc }

// restartsAt reports whether this is the second packet in a row of a new numbering.
func (s *source) restartsAt(sequence uint16) bool { return s.jumped && sequence == s.afterJump }

// count notes a packet, and reports false for a duplicate or one far out of sequence.
func (s *source) count(sequence uint16) bool {
	ahead := int64(int16(sequence - uint16(s.highest)))
	s.jumped, s.afterJump = ahead >= maxDropout || ahead < -maxMisorder, sequence+1
	if s.jumped {
		return false
	}
	if ahead > 0 {
		s.highest += ahead
		s.seen <<= ahead
		ahead = 0
	}
	bit := uint64(1) << -ahead
	if s.seen&bit != 0 {
		return false
	}
	s.seen |= bit
	s.first = min(s.first, s.highest+ahead)
	s.received++
	return true
}

// time updates the jitter. A step of over a second is a new timestamp base, not jitter.
func (s *source) time(timestamp, arrival uint32, rate int) {
	transit := arrival - timestamp
	if change := math.Abs(float64(int32(transit - s.transit))); s.timed && change < float64(rate) {
		s.jitter += (change - s.jitter) / 16
	}
	s.transit, s.timed = transit, true
}

func (s *source) expected() int64 { return s.highest - s.first + 1 }

func (s *source) lost() int64 {
	if s.received == 0 {
		return 0
	}
	return max(0, s.expected()-s.received)
}

// report returns a block about the source, if it has been heard since the last one.
func (s *source) report() (rtcp.ReceptionReport, bool) {
	expected, received := s.expected()-s.reportedExpected, s.received-s.reportedReceived
	if received == 0 {
		return rtcp.ReceptionReport{}, false
	}
	s.reportedExpected, s.reportedReceived = s.expected(), s.received
	return rtcp.ReceptionReport{
		SSRC:               s.ssrc,
		FractionLost:       uint8(max(0, expected-received) << 8 / max(expected, 1)),
		TotalLost:          uint32(min(s.lost(), 1<<23-1)),
		LastSequenceNumber: uint32(s.highest),
		Jitter:             uint32(s.jitter),
	}, true
}
