package gnss

import (
	"math"
	"time"
)

const (
	minSpeed = 1.5 // m/s; below it a receiver's course is noise

	// What tyres can do, and the noise of one report. Anything more is an impact or a glitch.
	maxAcceleration = 10 // m/s²
	speedNoise      = 1  // m/s
	maxTurnRate     = 50 // degrees a second
	courseNoise     = 10 // degrees

	// settleTime is how long the vehicle must drive, after a stop or a jolt, before its course counts.
	settleTime = 2 * time.Second
)

// compass holds the direction of travel: the last course that was measured while driving.
type compass struct {
	heading float64
	known   bool

	last        velocity
	lastAt      time.Duration
	steadySince time.Duration
}

// observe takes the velocity at a moment, which is counted from any origin.
func (c *compass) observe(v velocity, at time.Duration) {
	if !v.hasSpeed || c.last.moving() && at == c.lastAt {
		return
	}
	if !c.last.moving() || jolt(c.last, v, at-c.lastAt) {
		c.steadySince = at
	}
	c.last, c.lastAt = v, at
	if v.moving() && (!c.known || at-c.steadySince >= settleTime) {
		c.heading, c.known = v.course, true
	}
}

func (v velocity) moving() bool { return v.hasCourse && v.speed >= minSpeed }

// jolt tells whether no driver could get from one velocity to the other in that time.
func jolt(from, to velocity, elapsed time.Duration) bool {
	turn := math.Abs(math.Remainder(to.course-from.course, 360))
	sin, cos := math.Sincos(turn * math.Pi / 180)
	change := math.Hypot(to.speed*cos-from.speed, to.speed*sin)
	return turn > courseNoise+maxTurnRate*elapsed.Seconds() || change > speedNoise+maxAcceleration*elapsed.Seconds()
}

func validHeading(degrees float64) bool { return degrees >= 0 && degrees <= 360 }
