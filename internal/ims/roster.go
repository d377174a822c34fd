package ims

import (
	"slices"
	"sync"
)

// roster bounds the loops that peers can start, and those that stay after their end to absorb
// retransmissions. So memory depends neither on a flood nor on the rate of calls.
type roster struct {
	maxGuests, maxRetired int

	mu     sync.Mutex
	guests map[*loop]bool // incoming calls in progress
	// Oldest first, and apart, so that a flood cannot push out a call of ours that still owes its BYE.
	retiredGuests, retiredOwn []retiree
}

type retiree struct {
	loop *loop
	// unanswered says that an INVITE may still bring a call, which would have to be released.
	unanswered bool
}

func newRoster(public bool) *roster {
	r := &roster{maxGuests: maxGuests, maxRetired: maxRetired, guests: map[*loop]bool{}}
	if public {
		r.maxGuests, r.maxRetired = maxPublicGuests, maxPublicRetired
	}
	return r
}

// full reports whether there is no room for another incoming call.
func (r *roster) full() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.guests) >= r.maxGuests
}

// add counts an incoming call.
func (r *roster) add(l *loop) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.guests[l] = true
}

// retire keeps a loop that is done, in place of the oldest if there is no room. One with an unanswered
// INVITE goes only if all have one.
func (r *roster) retire(l *loop, unanswered bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	retired := &r.retiredOwn
	if r.guests[l] {
		retired = &r.retiredGuests
		delete(r.guests, l)
	}
	if len(*retired) == r.maxRetired {
		i := max(0, slices.IndexFunc(*retired, func(old retiree) bool { return !old.unanswered }))
		(*retired)[i].loop.stop()
		*retired = slices.Delete(*retired, i, i+1)
	}
	*retired = append(*retired, retiree{l, unanswered})
}

// remove forgets a loop that has stopped.
func (r *roster) remove(l *loop) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.guests, l)
	same := func(other retiree) bool { return other.loop == l }
	r.retiredGuests, r.retiredOwn = slices.DeleteFunc(r.retiredGuests, same), slices.DeleteFunc(r.retiredOwn, same)
}
