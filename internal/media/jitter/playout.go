package jitter

import (
	"slices"
	"time"
)

// Pull fills out with the frame to play at now, which is a multiple of [FrameTime]. The sound of
// frames that are not pulled is dropped.
func (b *Buffer) Pull(out []int16, now time.Duration) {
	b.next = b.samples(now) - b.lag
	if b.history.empty() {
		clear(out)
		return
	}
	usual, lately := b.history.slowest()
	if b.lag < usual && b.lag-b.history.fastest()+b.frame <= b.samples(maxDelay) {
		b.setLag(b.lag + b.frame)
	}
	b.render(out)

	// One frame beyond the need is kept in reserve, so that the lag does not hunt.
	if b.shouldShed((b.lag-max(usual, lately))/b.frame-1, out) {
		b.lag -= b.frame
		b.render(b.spare)
		blend(b.spare, out[:len(out)/4])
		copy(out, b.spare)
	}
}

// shouldShed decides whether to drop a frame when the lag is excess frames too long.
func (b *Buffer) shouldShed(excess int64, frame []int16) bool {
	if excess <= 0 {
		b.waited = 0
		return false
	}
	b.waited++
	quiet := slices.Max(frame) < quietPeak && slices.Min(frame) > -quietPeak
	if quiet || b.waited >= patience || excess > 1 && b.waited >= haste {
		b.waited = 0
		return true
	}
	return false
}

// render plays the timeline from b.next into out.
func (b *Buffer) render(out []int16) {
	for len(out) > 0 {
		n := int64(len(out))
		switch {
		case b.next < b.played: // the lag has just grown
			n = min(n, b.played-b.next)
			b.fill(out[:n])
		case b.next < b.playing.end:
			n = int64(copy(out, b.pcm[b.next-b.playing.start:]))
			b.play(out[:n])
		case len(b.queue) == 0:
			b.fill(out)
		case b.next < b.queue[0].start:
			n = min(n, b.queue[0].start-b.next)
			b.fill(out[:n])
		default:
			b.decode(b.dequeue())
			continue
		}
		out = out[n:]
		b.next += n
	}
}

func (b *Buffer) fill(out []int16) {
	b.filled += int64(len(out))
	decoder, ok := b.playing.Decoder.(FrameDecoder)
	if !ok {
		b.concealer.fill(out)
		return
	}
	for len(out) > 0 {
		if len(b.unused) == 0 {
			b.playable, b.unused = decoder.Conceal(b.madeUp), b.madeUp
		}
		n := copy(out, b.unused)
		if !b.playable {
			b.concealer.fill(out[:n])
		}
		out, b.unused = out[n:], b.unused[n:]
	}
}

func (b *Buffer) play(out []int16) {
	b.concealer.pass(out)
	b.concealed += b.filled
	b.played, b.filled = b.next+int64(len(out)), 0
}

func (b *Buffer) decode(e entry) {
	if first := b.pcm == nil; first || e.start > b.playing.end {
		// Only as much of the gap was lost as the missing packets can have held.
		missing := max(0, int64(int16(e.Sequence-b.playing.Sequence))-1)
		b.filled = min(b.filled, missing*int64(len(b.pcm)))
		if b.filled == 0 {
			b.concealer.endPause()
		}
	}
	e.start += b.skip(&e.Packet, min(b.playing.end, e.end)-e.start)
	b.unused = nil
	length := int(e.end - e.start)
	b.pcm = slices.Grow(b.pcm[:0], length)[:length]
	e.Decoder.Decode(b.pcm, e.Payload)
	b.playing, b.played = e, max(b.played, e.start)
}
