package media

import (
	"encoding/binary"
	"fmt"
	"math"
	"strings"
	"sync"
	"time"
)

// eventKeys holds each key at the index of its event code (RFC 4733 3.2).
const eventKeys = "0123456789*#ABCD"

const (
	pauseKey = ','

	// A digit's course, in frames: the tone, two repeats of its last packet (RFC 4733 2.5.1.4),
	// and a rest before the next.
	toneFrames  = 5
	eventFrames = toneFrames + 2
	digitFrames = 10
	pauseFrames = int(3 * time.Second / frameTime)

	eventSize   = 4
	eventEnd    = 0x80
	eventVolume = 10   // -dBm0
	tonePeak    = 5100 // of each of two sines, which makes about that level

	maxQueuedKeys = 256
	maxHeardKeys  = 64
)

// keypad queues keys between signalling and the stream.
type keypad struct {
	mu   sync.Mutex
	keys string
}

// press queues all the keys or none.
func (k *keypad) press(keys string) error {
	keys = strings.ToUpper(keys)
	for _, key := range keys {
		if key != pauseKey && !strings.ContainsRune(eventKeys, key) {
			return fmt.Errorf("%q is not a DTMF digit: use 0-9, *, #, A-D, or a comma for a pause", key)
		}
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	if len(k.keys)+len(keys) > maxQueuedKeys {
		return fmt.Errorf("too many DTMF digits: at most %d can wait to be sent", maxQueuedKeys)
	}
	k.keys += keys
	return nil
}

func (k *keypad) take() (key byte, ok bool) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.keys == "" {
		return 0, false
	}
	key, k.keys = k.keys[0], k.keys[1:]
	return key, true
}

// dialler plays the keypad's keys one after another.
type dialler struct {
	keypad *keypad

	key           byte
	began         time.Duration
	frame, frames int // the current frame of the key, from 1, and how many it takes
	low, high     oscillator
}

// advance moves on by a frame, and reports whether a digit takes the place of its sound.
func (d *dialler) advance(due time.Duration) bool {
	if d.frame == d.frames {
		key, ok := d.keypad.take()
		if !ok {
			return false
		}
		d.begin(key, due)
	}
	d.frame++
	return d.key != pauseKey && d.frame <= eventFrames
}

func (d *dialler) begin(key byte, due time.Duration) {
	d.key, d.began, d.frame, d.frames = key, due, 0, pauseFrames
	if i := strings.IndexByte("123A456B789C*0#D", key); i >= 0 { // by row and column (ITU-T Q.23)
		d.frames = digitFrames
		d.low = oscillator{hz: [...]float64{697, 770, 852, 941}[i/4]}
		d.high = oscillator{hz: [...]float64{1209, 1336, 1477, 1633}[i%4]}
	}
}

// appendEvent appends the current frame's payload (RFC 4733 2.3).
func (d *dialler) appendEvent(b []byte, rate int) []byte {
	flags := byte(eventVolume)
	if d.frame >= toneFrames {
		flags |= eventEnd
	}
	length := ticks(time.Duration(min(d.frame, toneFrames))*frameTime, rate)
	b = append(b, byte(strings.IndexByte(eventKeys, d.key)), flags)
	return binary.BigEndian.AppendUint16(b, uint16(length))
}

// tones replaces the current frame's sound with the digit.
func (d *dialler) tones(frame []int16, rate int) {
	clear(frame)
	if d.frame <= toneFrames {
		d.low.add(frame, rate, tonePeak)
		d.high.add(frame, rate, tonePeak)
	}
}

// digitLog collects the digits that the peer sends as telephone events.
type digitLog struct {
	text      string
	timestamp uint32        // of the last event
	arrival   time.Duration // of its last packet
}

// add notes an event on the first of its packets to arrive. They all bear the same timestamp.
func (l *digitLog) add(payload []byte, timestamp uint32, arrival time.Duration) {
	code := int(payload[0])
	if code >= len(eventKeys) {
		return
	}
	recent := l.text != "" && arrival-l.arrival < time.Second
	if recent && l.timestamp-timestamp <= math.MaxUint16 { // this event again, or an earlier one
		l.arrival = arrival
		return
	}
	// An event too long for its duration field goes on under a new timestamp (RFC 4733 2.5.1.3).
	if !recent || timestamp-l.timestamp != math.MaxUint16 {
		l.text = l.text[max(0, len(l.text)+1-maxHeardKeys):] + eventKeys[code:code+1]
	}
	l.timestamp, l.arrival = timestamp, arrival
}
