package media

import (
	"math"
	"math/cmplx"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/zaf/g711"
)

func TestEventPackets(t *testing.T) {
	inCall(t, Config{}, func(t *testing.T, l *lab) {
		before := l.psap.packets()[0].packet
		require.NoError(t, l.SendDTMF("#,1"))
		l.wait(3300 * ms)
		packets := l.psap.packets()
		for i, payload := range [][]byte{
			{11, 10, 0, 160}, {11, 10, 1, 64}, {11, 10, 1, 224}, {11, 10, 2, 128},
			{11, 0x80 | 10, 3, 32}, {11, 0x80 | 10, 3, 32}, {11, 0x80 | 10, 3, 32},
		} {
			p := packets[i].packet
			assert.Equal(t, payload, p.Payload)
			assert.EqualValues(t, 101, p.PayloadType)
			assert.Equal(t, i == 0, p.Marker)
			assert.Equal(t, before.Timestamp+160, p.Timestamp)
			assert.Equal(t, before.SequenceNumber+1+uint16(i), p.SequenceNumber)
		}
		assert.Equal(t, before.Timestamp+8*160, packets[7].packet.Timestamp)
		for _, p := range packets[7:160] {
			require.EqualValues(t, 8, p.packet.PayloadType, "sound goes on in a pause")
		}
		assert.Equal(t, []byte{1, 10, 0, 160}, packets[160].packet.Payload)
		assert.Zero(t, l.Stats().Heard.Peak)
	})
}

func TestDigitsCrossACall(t *testing.T) {
	inLab(t, Config{}, func(t *testing.T, l *lab) {
		psap := l.open("192.0.2.3", Config{})
		connect(t, l.Session, psap)
		l.wait(time.Second)
		require.NoError(t, l.SendDTMF("112"))
		require.NoError(t, l.SendDTMF("0123456789*#abCD"))
		l.wait(5 * time.Second)
		assert.Equal(t, "1120123456789*#ABCD", psap.Stats().Digits)
		assert.Zero(t, psap.Stats().PacketsLost)
		assert.Zero(t, psap.Stats().ConcealedFrames)
	})
}

func TestTonesWithoutTelephoneEvents(t *testing.T) {
	inCall(t, Config{In: Tone(440)}, func(t *testing.T, l *lab) {
		l.reinvite(l.psap.sdp("8"))
		for key, want := range map[string][]float64{"1": {697, 1209}, "6": {770, 1477}, "C": {852, 1633}, "0": {941, 1336}} {
			l.psap.packets()
			require.NoError(t, l.SendDTMF(key))
			l.wait(digitFrames * frameTime)
			var sound []byte
			for _, p := range l.psap.packets()[:toneFrames] {
				sound = append(sound, p.packet.Payload...)
			}
			var found []float64
			for _, hz := range []float64{440, 697, 770, 852, 941, 1209, 1336, 1477, 1633} {
				var sum complex128
				for i, code := range sound {
					sum += cmplx.Rect(float64(g711.DecodeAlawFrame(code)), 2*math.Pi*hz*float64(i)/8000)
				}
				if 2*cmplx.Abs(sum)/float64(len(sound)) > tonePeak/4 {
					found = append(found, hz)
				}
			}
			assert.Equal(t, want, found)
		}
		assert.Zero(t, l.Stats().Heard.Peak)
	})
}

func TestBadDigitsQueueNothing(t *testing.T) {
	var k keypad
	require.ErrorContains(t, k.press("12 3"), `' ' is not a DTMF digit`)
	require.ErrorContains(t, k.press(strings.Repeat("1", maxQueuedKeys+1)), "too many")
	assert.Empty(t, k.keys)
}

func TestDigitLog(t *testing.T) {
	var log digitLog
	event := func(code byte, timestamp uint32, at time.Duration) { log.add([]byte{code, 0, 0, 0}, timestamp, at) }
	event(1, math.MaxUint32-100, 0)
	event(2, 1500, 200*ms)
	event(1, math.MaxUint32-100, 210*ms) // overtaken
	event(2, 1500, 220*ms)
	event(2, 1500+math.MaxUint16, 240*ms) // a long one's next segment
	event(16, 90000, 300*ms)              // not a digit
	event(2, 1500, 5*time.Second)         // a recording played again
	assert.Equal(t, "122", log.text)

	for i := range uint32(100) {
		event(9, 1600*(i+1), 6*time.Second)
	}
	assert.Equal(t, strings.Repeat("9", maxHeardKeys), log.text)
}
