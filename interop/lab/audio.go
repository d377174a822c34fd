//go:build interop

package lab

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/zaf/g711"
)

const (
	rate         = 8000
	frameSamples = rate / 50
)

// Sound is a second of noise that A-law carries without loss, so an echo must match it exactly.
type Sound struct {
	Path string // a WAV file
	PCMA []byte

	lab     *Lab
	samples []int16
}

// Sound makes the sound and its file.
func (l *Lab) Sound() Sound {
	l.t.Helper()
	s := Sound{lab: l}
	random := rand.New(rand.NewPCG(1, 12))
	for range rate {
		code := byte(random.Uint32())
		s.PCMA, s.samples = append(s.PCMA, code), append(s.samples, g711.DecodeAlawFrame(code))
	}
	s.Path = l.WAV("sound.wav", s.samples, rate)
	return s
}

// After returns the path of a file in which the sound starts after a delay.
func (s Sound) After(delay time.Duration) string {
	s.lab.t.Helper()
	return s.lab.WAV("late-sound.wav", append(make([]int16, delay*rate/time.Second), s.samples...), rate)
}

// AssertHeardIn checks that a WAV file has half of the sound's 20 ms frames, sample for sample
// and in order. More is not promised: a jitter buffer conceals what a busy machine delivers late.
func (s Sound) AssertHeardIn(path string) {
	s.lab.t.Helper()
	recording, heard := s.lab.samples(path, rate), 0
	for frame := range slices.Chunk(s.samples, frameSamples) {
		for at := range len(recording) - frameSamples + 1 {
			if slices.Equal(recording[at:at+frameSamples], frame) {
				heard, recording = heard+frameSamples, recording[at+frameSamples:]
				break
			}
		}
	}
	assert.GreaterOrEqual(s.lab.t, heard, len(s.samples)/2, "samples of the sound in %s", path)
}
