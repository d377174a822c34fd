package amr

// Adapter chooses the mode of each frame that we send (RFC 4867 4.3.1, 8.1).
type Adapter struct {
	format             Format
	best, wanted, mode Mode
}

// NewAdapter starts at a mode of the format's, and never exceeds it.
func NewAdapter(format Format, best Mode) Adapter {
	return Adapter{format: format, best: best, wanted: best, mode: best}
}

// Request takes the peer's latest mode request. One for a mode outside the set is ignored.
func (a *Adapter) Request(mode Mode) {
	if mode == NoRequest || a.format.allows(mode) {
		a.wanted = min(mode, a.best)
	}
}

// Next returns the mode of a frame, whose number counts the frames that were not sent too.
func (a *Adapter) Next(frame int64) Mode {
	if a.format.evenFrames && frame%2 != 0 {
		return a.mode
	}
	for a.mode != a.wanted {
		if a.mode < a.wanted {
			a.mode++
		} else {
			a.mode--
		}
		if a.format.neighbours && a.format.allows(a.mode) {
			break
		}
	}
	return a.mode
}
