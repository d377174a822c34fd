package ims

import "slices"

// lingerer is a loop that stays only for retransmissions and late answers.
type lingerer struct {
	loop *loop
	// unanswered says that an INVITE may still bring a call, which would have to be released.
	unanswered bool
}

// admitLingerer bounds what a run of calls leaves behind. The oldest gives way, and one with an
// unanswered INVITE only if all have one.
func (e *Endpoint) admitLingerer(l lingerer) {
	if e.cfg.Public { // a server's many callers are bounded as guests
		return
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.lingering = append(e.lingering, l); len(e.lingering) > maxLingering {
		i := max(0, slices.IndexFunc(e.lingering, func(l lingerer) bool { return !l.unanswered }))
		e.lingering[i].loop.stop()
		e.lingering = slices.Delete(e.lingering, i, i+1)
	}
}
