package jitter

import "math"

// The concealer's times, in milliseconds.
const (
	shortestPitch = 5
	longestPitch  = 15
	pitchWindow   = 20
	fullVolume    = 10 // how long a gap is filled at full volume
	fadedOut      = 60 // when it has faded to silence
	rejoin        = 4  // the cross-fade back into real sound
)

// concealer fills gaps by repeating the last pitch period ever more softly, after the idea of
// G.711 Appendix I. It adds no delay and leaves sound that follows no gap untouched.
type concealer struct {
	ms     int     // samples in a millisecond
	recent []int16 // the last sound put out
	cycle  []int16 // the period being repeated
	gap    int     // samples since the gap began, up to fadedOut
	tail   []int16
}

func newConcealer(rate int) concealer {
	ms := rate / 1000
	return concealer{
		ms:     ms,
		recent: make([]int16, (pitchWindow+longestPitch)*ms),
		cycle:  make([]int16, longestPitch*ms),
		gap:    fadedOut * ms,
		tail:   make([]int16, rejoin*ms),
	}
}

// fill makes up the next samples.
func (c *concealer) fill(out []int16) {
	if c.gap == 0 {
		c.cutCycle()
	}
	c.repeat(out)
	c.remember(out)
}

// pass takes real sound on its way out, and fades it in if it ends a gap.
func (c *concealer) pass(out []int16) {
	if c.gap > 0 {
		tail := c.tail[:min(len(c.tail), len(out))]
		c.repeat(tail)
		blend(out, tail)
		c.gap = 0
	}
	c.remember(out)
}

// endPause says that the gap was the sender's own silence, after which sound needs no fading in.
func (c *concealer) endPause() {
	if c.gap == fadedOut*c.ms {
		c.gap = 0
	}
}

func (c *concealer) repeat(out []int16) {
	end, fade := fadedOut*c.ms, (fadedOut-fullVolume)*c.ms
	for i := range out {
		out[i] = int16(int(c.cycle[c.gap%len(c.cycle)]) * min(fade, end-c.gap) / fade)
		c.gap = min(c.gap+1, end)
	}
}

// cutCycle copies the last pitch period, and bends its start so that it follows its own end, which
// is also the last sample played, without a click.
func (c *concealer) cutCycle() {
	period, n := c.pitch(), len(c.recent)
	c.cycle = append(c.cycle[:0], c.recent[n-period:]...)
	step, bend := int(c.recent[n-1])-int(c.recent[n-1-period]), period/4
	for i := range bend {
		c.cycle[i] = int16(min(max(int(c.cycle[i])+step*(bend-i)/(bend+1), math.MinInt16), math.MaxInt16))
	}
}

// pitch returns the shift at which the recent sound is most like itself.
func (c *concealer) pitch() int {
	from := longestPitch * c.ms
	best, bestScore := from, 0.0
	for shift := shortestPitch * c.ms; shift <= from; shift++ {
		var product, energy int64
		for i, sample := range c.recent[from:] {
			earlier := int64(c.recent[from+i-shift])
			product += earlier * int64(sample)
			energy += earlier * earlier
		}
		if score := float64(product) / math.Sqrt(float64(energy+1)); score > bestScore {
			best, bestScore = shift, score
		}
	}
	return best
}

func (c *concealer) remember(out []int16) {
	out = out[max(0, len(out)-len(c.recent)):]
	kept := copy(c.recent, c.recent[len(out):])
	copy(c.recent[kept:], out)
}

// blend makes the start of sound cross-fade from before.
func blend(sound, before []int16) {
	n := len(before) + 1
	for i, sample := range before {
		sound[i] = int16((int(sample)*(n-1-i) + int(sound[i])*(i+1)) / n)
	}
}
