package jitter

import (
	"cmp"
	"encoding/binary"
	"math"
	"math/rand/v2"
	"slices"
	"time"
)

const (
	rate      = 8000
	frameSize = 160
	ms        = time.Millisecond
)

// voice returns a loud vowel of 125 Hz with a ripple that makes every frame differ.
func voice() []int16 {
	sound := make([]int16, 64*101)
	for i := range sound {
		x := 2 * math.Pi * float64(i) / 64
		sound[i] = int16(6000*math.Sin(x) + 3000*math.Sin(2*x+1) + 1500*math.Sin(3*x) + float64(i%101))
	}
	return sound
}

// flight is a packet on its way. Its payload only says which part of the voice it holds.
type flight struct {
	sequence      uint16
	timestamp     uint32
	offset, size  int
	arrival       time.Duration
	startsAStream bool
}

// stream returns the packets of a clean link. Both counters wrap within the first seconds.
func stream(length, ptime, latency time.Duration) []flight {
	flights := make([]flight, length/ptime)
	size := int(ptime * rate / time.Second)
	for i := range flights {
		flights[i] = flight{
			sequence:  uint16(65500 + i),
			timestamp: math.MaxUint32 - 9000 + uint32(i*size),
			offset:    i * size,
			size:      size,
			arrival:   time.Duration(i)*ptime + latency,
		}
	}
	return flights
}

// impair loses packets, repeats 2 % and delays each by up to jitter, which also reorders them.
func impair(flights []flight, seed uint64, loss float64, jitter time.Duration) []flight {
	random := rand.New(rand.NewPCG(seed, 0))
	var out []flight
	for _, f := range flights {
		if random.Float64() < loss {
			continue
		}
		for again := true; again; again = random.Float64() < 0.02 {
			late := f
			late.arrival += time.Duration(random.Int64N(int64(jitter)))
			out = append(out, late)
		}
	}
	return out
}

// player runs a buffer against a clock, and is its decoder so as to see when each packet plays.
type player struct {
	*Buffer
	voice   []int16
	now     time.Duration
	heard   []int16
	onFrame func([]int16)   // if set, takes the place of heard
	offsets []int           // of the packets played, in order
	waits   []time.Duration // from the arrival of each
}

func newPlayer() *player { return &player{Buffer: New(rate), voice: voice()} }

func (p *player) Samples(payload []byte) int { return int(binary.BigEndian.Uint16(payload)) }

func (p *player) Decode(pcm []int16, payload []byte) {
	offset := int(binary.BigEndian.Uint32(payload[2:]))
	p.say(pcm, offset)
	p.offsets = append(p.offsets, offset)
	p.waits = append(p.waits, p.now-time.Duration(binary.BigEndian.Uint64(payload[6:])))
}

func (p *player) say(pcm []int16, offset int) []int16 {
	for n := 0; n < len(pcm); {
		n += copy(pcm[n:], p.voice[(offset+n)%len(p.voice):])
	}
	return pcm
}

// run plays until the last packet has arrived and been played.
func (p *player) run(flights []flight) *player {
	slices.SortStableFunc(flights, func(a, b flight) int { return cmp.Compare(a.arrival, b.arrival) })
	frame, payload := make([]int16, frameSize), make([]byte, 14)
	for ; len(flights) > 0 || len(p.queue) > 0 || p.next < p.playing.end; p.now += FrameTime {
		for ; len(flights) > 0 && flights[0].arrival <= p.now; flights = flights[1:] {
			f := flights[0]
			binary.BigEndian.PutUint16(payload, uint16(f.size))
			binary.BigEndian.PutUint32(payload[2:], uint32(f.offset))
			binary.BigEndian.PutUint64(payload[6:], uint64(f.arrival))
			if f.startsAStream {
				p.Restart()
			}
			p.Push(Packet{f.sequence, f.timestamp, payload, p}, f.arrival)
		}
		p.Pull(frame, p.now)
		if p.onFrame != nil {
			p.onFrame(frame)
		} else {
			p.heard = append(p.heard, frame...)
		}
	}
	return p
}

// speech returns what was heard from the first sound on.
func (p *player) speech() []int16 {
	return p.heard[slices.IndexFunc(p.heard, func(s int16) bool { return s != 0 }):]
}

// silentFrames counts the dropouts in sound.
func silentFrames(sound []int16) int {
	n := 0
	for frame := range slices.Chunk(sound, frameSize) {
		if slices.Max(frame) == 0 && slices.Min(frame) == 0 {
			n++
		}
	}
	return n
}

// steepest returns the largest step between two samples, which is how a click shows.
func steepest(sound []int16) int {
	step := 0
	for i := 1; i < len(sound); i++ {
		d := int(sound[i]) - int(sound[i-1])
		step = max(step, d, -d)
	}
	return step
}
