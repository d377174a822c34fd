package main

import (
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/ecall-ua/ecall-ua/ua"
)

// settleTime is how long a line is held back, in case an earlier one is still on its way.
const settleTime = 50 * time.Millisecond

// timeline prints the events of several parties in the order in which they happened.
type timeline struct {
	cli       *cli
	start     time.Time
	followers sync.WaitGroup

	mu    sync.Mutex
	lines []line
}

type line struct {
	at    time.Time
	who   string
	event fmt.Stringer
}

// newTimeline returns a timeline that is flushed at exit, after whatever is opened later is closed.
func (c *cli) newTimeline() *timeline {
	t := &timeline{cli: c, start: time.Now()}
	c.atExit(func() {
		t.followers.Wait()
		t.flush(time.Now())
	})
	return t
}

func (t *timeline) add(at time.Time, who string, event fmt.Stringer) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.lines = append(t.lines, line{at, who, event})
	time.AfterFunc(settleTime, func() { t.flush(at) })
}

// follow adds a vehicle's events until their channel is closed. People are shown its states only if
// it stands by: around a single call they say nothing new.
func (t *timeline) follow(events <-chan ua.Event, standsBy bool) {
	t.followers.Go(func() {
		for event := range events {
			if t.cli.json || standsBy || event.Kind != ua.EventState {
				t.add(event.Time, "vehicle", event)
			}
		}
	})
}

func (t *timeline) flush(until time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	slices.SortStableFunc(t.lines, func(a, b line) int { return a.at.Compare(b.at) })
	for ; len(t.lines) > 0 && !t.lines[0].at.After(until); t.lines = t.lines[1:] {
		l := t.lines[0]
		t.cli.printEvent(fmt.Sprintf("%s  %-7s", elapsed(t.start, l.at), l.who), l.event)
	}
}
