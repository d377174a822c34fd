package jitter

import (
	"math"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestCleanLinkIsBitExactAndQuick(t *testing.T) {
	var longest time.Duration
	for _, ptime := range []time.Duration{10 * ms, 20 * ms, 30 * ms, 40 * ms, 60 * ms, 240 * ms} {
		for latency := time.Duration(0); latency < FrameTime; latency += 2400 * time.Microsecond {
			p := newPlayer().run(stream(2400*ms, ptime, latency))
			require.True(t, slices.Equal(p.say(make([]int16, 19200), 0), p.speech()), "%v after %v", ptime, latency)
			assert.Zero(t, p.Concealed())
			longest = max(longest, slices.Max(p.waits))
		}
	}
	t.Logf("longest wait %v", longest)
	assert.Less(t, longest, 45*ms)
}

func TestBadLinkPlaysOn(t *testing.T) {
	var longest, total time.Duration
	var sent, arrived, played, silent int
	for seed := range uint64(5) {
		clean := stream(time.Minute, FrameTime, time.Duration(seed)*4*ms)
		flights := impair(clean, seed, 0.05, 60*ms)
		unique := slices.CompactFunc(slices.Clone(flights), func(a, b flight) bool { return a.offset == b.offset })
		p := newPlayer().run(flights)

		assert.True(t, slices.IsSorted(p.offsets), "in order")
		assert.Len(t, slices.Compact(slices.Clone(p.offsets)), len(p.offsets), "once each")
		assert.Less(t, steepest(p.speech()[frameSize:]), 2*steepest(p.voice), "no clicks")
		assert.InDelta(t, len(clean)-len(p.offsets), p.Concealed(), 8)
		longest = max(longest, slices.Max(p.waits))
		for _, wait := range p.waits {
			total += wait
		}
		sent, arrived, played = sent+len(clean), arrived+len(unique), played+len(p.offsets)
		silent += silentFrames(p.speech())
	}
	t.Logf("wait: mean %v, longest %v; %d sent, %d arrived, %d played; %d silent frames",
		total/time.Duration(played), longest, sent, arrived, played, silent)
	assert.Less(t, longest, 120*ms)
	assert.Less(t, arrived-played, arrived/500, "too late to play")
	assert.Less(t, silent, sent/2000, "only a fourth loss in a row is silent")
}

func TestAnHourOfSkewGrowsNothing(t *testing.T) {
	for _, ppm := range []int64{100, -100} {
		flights := stream(time.Hour, FrameTime, 7*ms)
		for i := range flights {
			flights[i].arrival += time.Duration(int64(flights[i].arrival) * ppm / 1e6)
		}
		p := newPlayer()
		deepest, silent := 0, 0
		p.onFrame = func(frame []int16) {
			deepest = max(deepest, len(p.queue))
			if len(p.offsets) > 0 && frame[0] == 0 {
				silent += silentFrames(frame)
			}
		}
		p.run(flights)
		t.Logf("%d ppm: longest wait %v, deepest queue %d, %d frames added", ppm, slices.Max(p.waits), deepest, p.Concealed())
		assert.Less(t, slices.Max(p.waits), 45*ms)
		assert.LessOrEqual(t, deepest, 3)
		assert.Equal(t, capacity, cap(p.queue))
		assert.Zero(t, silent)
		assert.LessOrEqual(t, p.Concealed(), int64(18), "100 ppm of an hour is 18 frames")
	}
}

func TestLossIsConcealedByThePitchAndFades(t *testing.T) {
	p := newPlayer().run(slices.Delete(stream(time.Second, FrameTime, 0), 20, 25))
	want, got := p.say(make([]int16, rate), 0), p.speech()
	gap := 20 * frameSize
	for i := gap; i < gap+fullVolume*8; i++ {
		require.InDelta(t, want[i], got[i], 200, "sample %d", i)
	}
	peak := func(frame int) int16 { return slices.Max(got[frame*frameSize:][:frameSize]) }
	assert.Greater(t, peak(20), peak(21))
	assert.Greater(t, peak(21), peak(22))
	assert.Equal(t, 2, silentFrames(got))
	assert.Less(t, steepest(got), steepest(want)*5/4)
	assert.Equal(t, want[26*frameSize:], got[26*frameSize:])
	assert.EqualValues(t, 5, p.Concealed())
}

func TestSuppressedSilenceIsNotLoss(t *testing.T) {
	flights := slices.Delete(stream(14*time.Second, FrameTime, 0), 100, 600)
	for i := range flights {
		flights[i].sequence = uint16(i)
	}
	p := newPlayer().run(flights)
	assert.Zero(t, p.Concealed())
	assert.Equal(t, 500-3, silentFrames(p.speech()))
	assert.Equal(t, p.say(make([]int16, 100*frameSize), 600*frameSize), p.speech()[600*frameSize:])
}

func TestNewTimestampBaseLosesNoSound(t *testing.T) {
	for name, tc := range map[string]struct {
		jump    uint32
		restart bool
	}{
		"new stream":    {123456789, true},
		"far ahead":     {1 << 30, false},
		"a second on":   {rate, false},
		"half way":      {1 << 31, false},
		"a second back": {math.MaxUint32 - rate, false},
		"a frame back":  {math.MaxUint32 - frameSize + 1, false},
	} {
		flights := stream(2*time.Second, FrameTime, 3*ms)
		flights[50].startsAStream = tc.restart
		for i := 50; i < len(flights); i++ {
			flights[i].timestamp += tc.jump
		}
		p := newPlayer().run(flights)
		assert.True(t, slices.Equal(p.say(make([]int16, 2*rate), 0), p.speech()), name)
	}
}

func TestPauseThatTimestampsOmit(t *testing.T) {
	for _, pause := range []time.Duration{100 * ms, 490 * ms, 10 * time.Second} {
		flights := stream(2*time.Second, FrameTime, 0)
		for i := 50; i < len(flights); i++ {
			flights[i].arrival += pause
		}
		p := newPlayer().run(flights)
		assert.Len(t, p.offsets, len(flights), pause)
		assert.Less(t, slices.Max(p.waits), 45*ms, pause)
	}
}

func TestDelayComesBackDown(t *testing.T) {
	for _, outage := range []time.Duration{300 * ms, 3 * time.Second} {
		flights := stream(16*time.Second, FrameTime, 0)
		for i, f := range flights {
			if f.arrival >= 4*time.Second {
				flights[i].arrival = max(f.arrival, 4*time.Second+outage) // held up, then all at once
			}
		}
		p := newPlayer().run(flights)
		assert.LessOrEqual(t, slices.Max(p.waits), maxDelay, outage)
		assert.Less(t, p.waits[len(p.waits)-1], 45*ms, outage)
		if outage < maxDelay {
			assert.Len(t, p.offsets, len(flights))
		}
	}

	flights := stream(30*time.Second, FrameTime, 0)
	p := newPlayer().run(append(impair(flights[:500], 1, 0, 200*ms), flights[500:]...))
	assert.Less(t, p.Delay(), 45*ms, "after jitter")
}

func TestPausesAreWhereDelayIsShed(t *testing.T) {
	flights := stream(4*time.Second, FrameTime, 0)
	for i := range flights[:10] {
		flights[i].arrival += FrameTime
	}
	p := newPlayer()
	p.voice = append(p.say(make([]int16, 140*frameSize), 0), make([]int16, 10*frameSize)...)
	p.run(flights)
	assert.True(t, slices.Equal(slices.Concat(p.voice[:149*frameSize], p.voice[:50*frameSize]), p.speech()))
}

func TestBacklogIsNotPlayed(t *testing.T) {
	p := newPlayer().run(stream(6*time.Second, FrameTime, -5*time.Second))
	assert.Less(t, slices.Max(p.waits), 45*ms)
	assert.Len(t, p.offsets, 51)
}

// Any order of any packets and skipped frames leaves a buffer that plays a new stream exactly.
func FuzzBuffer(f *testing.F) {
	f.Add([]byte{1, 1, 20, 1, 1, 1, 20, 9, 255, 250, 3, 0, 2, 100, 255, 200})
	f.Fuzz(func(t *testing.T, script []byte) {
		p := newPlayer()
		var last flight
		for step := range slices.Chunk(script[:min(len(script)/4, 64)*4], 4) {
			last.sequence += uint16(int8(step[0]))
			last.timestamp += uint32(int32(int8(step[1])) * 53)
			payload := append([]byte{step[2] >> 6, step[2]}, make([]byte, 12)...)
			p.Push(Packet{last.sequence, last.timestamp, payload, p}, p.now-time.Duration(step[3]>>4)*ms)
			if frames := step[3] & 15; frames > 0 {
				p.now += time.Duration(frames) * FrameTime
				p.Pull(make([]int16, frameSize), p.now)
			}
		}
		p.now += FrameTime
		flights := stream(20*time.Second, FrameTime, p.now)
		flights[0].startsAStream = true
		p.run(flights)
		want := p.say(make([]int16, frameSize), flights[len(flights)-1].offset)
		assert.Contains(t, p.offsets, flights[len(flights)-1].offset)
		assert.Equal(t, want, p.pcm)
		assert.Less(t, p.waits[len(p.waits)-1], 65*ms)
	})
}
