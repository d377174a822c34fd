package msdbody

import (
	"math"
	"time"
)

const (
	masPerDegree = 3_600_000 // milliarcseconds
	maxLatitude  = 90 * masPerDegree
	maxLongitude = 180 * masPerDegree

	masPerDelta = 100
	minDelta    = -512
	maxDelta    = 511

	degreesPerDirection = 2
	directions          = 360 / degreesPerDirection

	trustedAccuracy = 150 // metres
	maxHistory      = 15 * time.Second
)

// Fix is a position as a satellite receiver reports it.
type Fix struct {
	Latitude, Longitude float64 // WGS 84 degrees, north and east

	Heading    float64 // 0 to 360 degrees, clockwise from north
	HasHeading bool    // false at a standstill, where a receiver's heading is noise

	Trusted  bool      // the source vouches for the position
	Time     time.Time // zero if unknown
	Accuracy float64   // metres at 95 % confidence, 0 if unknown
}

// HasPosition reports whether f is a place on Earth. (0, 0) is not: it is what receivers report
// without a fix, and EN 15722 reads it as unknown.
func (f Fix) HasPosition() bool {
	return math.Abs(f.Latitude) <= 90 && math.Abs(f.Longitude) <= 180 && f.point() != point{}
}

// point is a position in milliarcseconds, wide enough for sums and differences.
type point struct{ latitude, longitude int64 }

func (f Fix) point() point {
	return point{int64(math.Round(f.Latitude * masPerDegree)), int64(math.Round(f.Longitude * masPerDegree))}
}

func (p point) fix() Fix {
	return Fix{Latitude: float64(p.latitude) / masPerDegree, Longitude: float64(p.longitude) / masPerDegree}
}

// deltaTo returns the step that comes nearest to q.
func (p point) deltaTo(q point) Delta {
	units := func(mas int64) int16 {
		return int16(min(max(math.Round(float64(mas)/masPerDelta), minDelta), maxDelta))
	}
	return Delta{Latitude: units(q.latitude - p.latitude), Longitude: units(wrapLongitude(q.longitude - p.longitude)), Present: true}
}

func (p point) add(d Delta) point {
	return point{
		min(max(p.latitude+masPerDelta*int64(d.Latitude), -maxLatitude), maxLatitude),
		wrapLongitude(p.longitude + masPerDelta*int64(d.Longitude)),
	}
}

func wrapLongitude(mas int64) int64 {
	switch {
	case mas > maxLongitude:
		return mas - 2*maxLongitude
	case mas < -maxLongitude:
		return mas + 2*maxLongitude
	}
	return mas
}

// SetPosition replaces the position, its trust, the direction and the recent positions with what
// fixes, newest first, tell (EN 15722:2020, Table 2). It cannot fail: what is missing, not a number
// or out of range becomes unknown.
//
//   - The position is that of the first fix. It is trusted if the fix is, unless its accuracy is
//     worse than 150 m.
//   - The direction is the newest heading, so a vehicle that has stopped keeps the one it had.
//   - The recent positions are the next two that are at most 15 seconds older than the first.
//     A step too long for the wire is shortened.
//
// EN 15722 forbids recent positions that give the speed away. The MSD does not say when they were
// taken, so a caller complies by not picking them at a fixed interval.
func (m *MSD) SetPosition(fixes []Fix) {
	m.Latitude, m.Longitude, m.PositionTrusted = UnknownCoordinate, UnknownCoordinate, false
	m.Direction, m.Recent = newestDirection(fixes), [2]Delta{}
	if len(fixes) == 0 || !fixes[0].HasPosition() {
		return
	}
	newest := fixes[0]
	at := newest.point()
	m.Latitude, m.Longitude = int32(at.latitude), int32(at.longitude)
	m.PositionTrusted = newest.Trusted && newest.Accuracy <= trustedAccuracy

	recent := m.Recent[:]
	for _, fix := range fixes[1:] {
		if len(recent) > 0 && fix.HasPosition() && fix.shortlyBefore(newest) {
			// Each step starts where the PSAP will think that the last one ended, so errors do not add up.
			recent[0] = at.deltaTo(fix.point())
			at, recent = at.add(recent[0]), recent[1:]
		}
	}
}

func (f Fix) shortlyBefore(newest Fix) bool {
	if f.Time.IsZero() || newest.Time.IsZero() {
		return true
	}
	age := newest.Time.Sub(f.Time)
	return age >= 0 && age <= maxHistory
}

func newestDirection(fixes []Fix) uint8 {
	for _, fix := range fixes {
		if fix.HasHeading && fix.Heading >= 0 && fix.Heading <= 360 {
			return uint8(math.Round(fix.Heading/degreesPerDirection)) % directions
		}
	}
	return UnknownDirection
}

// Positions returns the position and up to two earlier ones, newest first, or none if the position
// is unknown or out of range. The first also has the heading and the trust; none has a time.
func (m MSD) Positions() []Fix {
	at := point{int64(m.Latitude), int64(m.Longitude)}
	newest := at.fix()
	if !newest.HasPosition() {
		return nil
	}
	newest.Heading, newest.HasHeading = m.Heading()
	newest.Trusted = m.PositionTrusted

	fixes := []Fix{newest}
	for _, delta := range m.Recent {
		if !delta.Present {
			break // a second step without the first has nowhere to start
		}
		at = at.add(delta)
		fixes = append(fixes, at.fix())
	}
	return fixes
}

// Heading returns the direction of travel in degrees clockwise from north, and whether it is known.
func (m MSD) Heading() (degrees float64, ok bool) {
	if m.Direction >= directions {
		return 0, false
	}
	return float64(m.Direction) * degreesPerDirection, true
}
