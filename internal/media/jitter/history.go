package jitter

import (
	"slices"
	"time"
)

const (
	bucketTime = 500 * time.Millisecond
	buckets    = 16
	flukeEvery = 6 // one bucket in so many may be a fluke that is not worth more delay
)

// history remembers the lag that recent packets needed. It ages only as packets arrive, so a pause
// in speech forgets nothing, and the burst after an outage fills one bucket.
type history struct {
	period    int64 // bucketTime in samples
	opened    int64 // when the first bucket began
	used      int
	low, high [buckets]int64 // newest first
}

func (h *history) empty() bool { return h.used == 0 }

func (h *history) forget() { h.used = 0 }

func (h *history) add(need, at int64) {
	if h.empty() || at-h.opened >= h.period {
		copy(h.low[1:], h.low[:])
		copy(h.high[1:], h.high[:])
		h.low[0], h.high[0] = need, need
		h.opened, h.used = at, min(h.used+1, buckets)
	}
	h.low[0], h.high[0] = min(h.low[0], need), max(h.high[0], need)
}

func (h *history) fastest() int64 { return slices.Min(h.low[:h.used]) }

// slowest returns the highest need that keeps recurring, and the highest of the last second.
func (h *history) slowest() (usual, lately int64) {
	sorted := h.high
	slices.Sort(sorted[:h.used])
	return sorted[h.used-1-h.used/flukeEvery], slices.Max(h.high[:min(h.used, 2)])
}
