package media

import (
	"net/netip"
	"slices"

	"github.com/zaf/g711"

	"github.com/ecall-ua/ecall-ua/internal/media/jitter"
	"github.com/ecall-ua/ecall-ua/internal/sdp"
)

// narrowband is the sampling rate of G.711.
const narrowband = 8000

// coder converts between sound and the payloads of one format. It may keep state.
type coder interface {
	jitter.Decoder
	// Encode appends the payload for one frame.
	Encode(payload []byte, pcm []int16) []byte
}

// codec is a format of sound that we can send and receive.
type codec struct {
	format     sdp.Format
	maxPayload int // bytes in a frame
	open       func() coder
}

// codecs lists what we offer, in order of preference.
func codecs() []codec {
	return []codec{
		companded(8, "PCMA", compander{g711.EncodeAlawFrame, g711.DecodeAlawFrame}),
		companded(0, "PCMU", compander{g711.EncodeUlawFrame, g711.DecodeUlawFrame}),
	}
}

func formats() []sdp.Format {
	var all []sdp.Format
	for _, c := range codecs() {
		all = append(all, c.format)
	}
	return append(all, sdp.Format{Type: 101, Name: sdp.TelephoneEvent, Rate: narrowband, Channels: 1, Params: "0-15"})
}

// codecFor returns the codec of a format that the negotiator took from [formats].
func codecFor(f sdp.Format) codec {
	all := codecs()
	return all[slices.IndexFunc(all, func(c codec) bool { return c.format.Matches(f) })]
}

// bandwidth returns the kbit/s of a codec with its IP, UDP and RTP headers (RFC 3550 6.2).
func bandwidth(f sdp.Format, local netip.Addr) int {
	headers := 40 + 8 + 12
	if local.Is4() {
		headers = 20 + 8 + 12
	}
	bits, ms := 8*(headers+codecFor(f).maxPayload), int(frameTime.Milliseconds())
	return (bits + ms - 1) / ms
}

// compander is one of the two laws of G.711, which code each sample in a byte.
type compander struct {
	compress func(int16) uint8
	expand   func(uint8) int16
}

func companded(payloadType uint8, name string, law compander) codec {
	return codec{
		format:     sdp.Format{Type: payloadType, Name: name, Rate: narrowband, Channels: 1},
		maxPayload: int(ticks(frameTime, narrowband)),
		open:       func() coder { return law },
	}
}

func (c compander) Encode(payload []byte, pcm []int16) []byte {
	for _, sample := range pcm {
		payload = append(payload, c.compress(sample))
	}
	return payload
}

func (compander) Samples(payload []byte) int { return len(payload) }

func (c compander) Decode(pcm []int16, payload []byte) {
	for i, code := range payload {
		pcm[i] = c.expand(code)
	}
}
