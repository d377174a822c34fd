package media

import (
	"math"
	"testing"

	"github.com/stretchr/testify/require"
)

// interval returns the level of a G.711 code and half the width of its step, from the segments of
// the standard's tables 1 and 2 scaled to 16 bits.
func interval(law string, code byte) (level, halfStep int) {
	if law == "PCMU" {
		segment, step := int(^code>>4&7), int(^code&15)
		level, halfStep = 4*((2*step+33)<<segment-33), 4<<segment
	} else if segment, step := int((code^0x55)>>4&7), int((code^0x55)&15); segment == 0 {
		level, halfStep = 8*(2*step+1), 8
	} else {
		level, halfStep = 4*(2*step+33)<<segment, 4<<segment
	}
	if code&0x80 == 0 {
		level = -level
	}
	return level, halfStep
}

func TestG711(t *testing.T) {
	for _, c := range []compander{aLaw(), muLaw()} {
		law, coder, pcm := c.name, c.open(), make([]int16, 1)
		for code := range 256 {
			coder.Decode(pcm, []byte{byte(code)})
			level, _ := interval(law, byte(code))
			require.EqualValues(t, level, pcm[0], "%s code %#x", law, code)
		}
		top, _ := interval(law, coder.encode(nil, []int16{math.MaxInt16}, 0)[0])
		require.Greater(t, top, 32000)
		for sample := math.MinInt16; sample <= math.MaxInt16; sample++ {
			level, halfStep := interval(law, coder.encode(nil, []int16{int16(sample)}, 0)[0])
			if miss := min(max(sample, -top), top) - level; max(miss, -miss) > halfStep {
				t.Fatalf("%s codes %d as %d", law, sample, level)
			}
		}
	}
}
