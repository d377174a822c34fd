//go:build interop

package lab

import (
	"errors"
	"io"
	"math"
	"slices"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ecall-ua/ecall-ua/internal/wav"
)

// An envelope has one value for each step of sound. It is compared piece by piece, and each piece
// may slip a little, as it does when a jitter buffer adapts.
const (
	stepsPerSecond = 100
	pieceSteps     = stepsPerSecond
	slipSteps      = 6
)

// Speech is a sentence that espeak-ng has spoken.
type Speech struct {
	Path   string // a WAV file, with silence before and after the sentence
	Length time.Duration

	lab      *Lab
	envelope []float64
}

// Speech makes a file of that name and rate, in which the sentence starts after a delay.
func (l *Lab) Speech(name, sentence string, hertz int, delay time.Duration) Speech {
	l.t.Helper()
	spoken := l.Path("espeak-" + name)
	l.Start("espeak-ng", "-z", "-w", spoken, sentence).Exits(0)
	samples := l.samples(spoken, hertz)

	// baresip hangs up at the end of its file.
	before, after := make([]int16, delay.Milliseconds()*int64(hertz)/1000), make([]int16, 10*hertz)
	return Speech{
		Path:   l.WAV(name, slices.Concat(before, samples, after), hertz),
		Length: delay + time.Duration(len(samples))*time.Second/time.Duration(hertz),
		lab:    l, envelope: envelope(l.samples(spoken, rate)),
	}
}

// Likeness is 1 for a WAV file that has the speech in it, and near 0 for one unrelated to it. It is
// the correlation of the two envelopes (RMS in 10 ms steps) at the best delay, as the mean over each
// second of the speech. A codec such as AMR keeps the envelope, but not the waveform.
func (s Speech) Likeness(path string) (best float64) {
	s.lab.t.Helper()
	margin := make([]float64, slipSteps)
	heard := slices.Concat(margin, envelope(s.lab.samples(path, rate)), margin)
	pieces := len(s.envelope) / pieceSteps
	require.Positive(s.lab.t, pieces, "the sentence is under a second")
	size := len(s.envelope) / pieces

	for ; len(heard) >= len(s.envelope)+2*slipSteps; heard = heard[1:] {
		sum := 0.0
		for piece := range pieces {
			match := 0.0
			for slip := range 2*slipSteps + 1 {
				match = max(match, correlation(s.envelope[piece*size:][:size], heard[piece*size+slip:][:size]))
			}
			sum += match
		}
		best = max(best, sum/float64(pieces))
	}
	return best
}

func envelope(samples []int16) (levels []float64) {
	for step := range slices.Chunk(samples, rate/stepsPerSecond) {
		energy := 0.0
		for _, sample := range step {
			energy += float64(sample) * float64(sample)
		}
		levels = append(levels, math.Sqrt(energy/float64(len(step))))
	}
	return levels
}

// correlation is Pearson's, or 0 if either side is level.
func correlation(xs, ys []float64) float64 {
	var sumX, sumY, sumXX, sumYY, sumXY float64
	for i, x := range xs {
		y := ys[i]
		sumX, sumY, sumXX, sumYY, sumXY = sumX+x, sumY+y, sumXX+x*x, sumYY+y*y, sumXY+x*y
	}
	n := float64(len(xs))
	spreadX, spreadY := sumXX-sumX*sumX/n, sumYY-sumY*sumY/n
	if spreadX < 1 || spreadY < 1 {
		return 0
	}
	return (sumXY - sumX*sumY/n) / math.Sqrt(spreadX*spreadY)
}

// WAV makes a WAV file in the lab's directory, and returns its path.
func (l *Lab) WAV(name string, samples []int16, hertz int) string {
	l.t.Helper()
	file, err := wav.Create(l.Path(name))
	require.NoError(l.t, err)
	require.NoError(l.t, errors.Join(file.WriteAudio(samples, hertz), file.Close()))
	return l.Path(name)
}

// samples reads a whole WAV file at that rate.
func (l *Lab) samples(path string, hertz int) (samples []int16) {
	l.t.Helper()
	file, err := wav.Open(path)
	require.NoError(l.t, err)
	defer file.Close()
	for frame := make([]int16, hertz/50); ; samples = append(samples, frame...) {
		if err := file.ReadAudio(frame, hertz); err != nil {
			require.ErrorIs(l.t, err, io.EOF)
			return samples
		}
	}
}
