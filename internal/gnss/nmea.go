package gnss

import (
	"bytes"
	"cmp"
	"math"
	"strconv"
	"strings"
	"time"
)

const (
	knot = 1852.0 / 3600 // m/s

	// metresPerHDOP makes a cautious 95 % radius of the dilution of precision.
	metresPerHDOP = 15

	// estimateLife is how long an error estimate stands for later fixes. It comes after the position
	// that it belongs to, and from a fast receiver not with every one.
	estimateLife = 3 * time.Second
)

// sentence is the fields of an NMEA 0183 sentence, of which the first is its address.
type sentence []string

// parseSentence demands a checksum, and skips noise or binary messages before the dollar sign.
func parseSentence(line []byte) (sentence, bool) {
	start := bytes.LastIndexByte(line, '$')
	body, digits, _ := bytes.Cut(bytes.TrimSpace(line[start+1:]), []byte{'*'})
	sum, err := strconv.ParseUint(string(digits), 16, 8)
	for _, b := range body {
		sum ^= uint64(b)
	}
	if start < 0 || len(digits) != 2 || err != nil || sum != 0 {
		return nil, false
	}
	return strings.Split(string(body), ","), true
}

// kind is the address without the talker, or empty for a proprietary sentence such as PGRMC.
func (s sentence) kind() string {
	if len(s[0]) != 5 || s[0][0] == 'P' {
		return ""
	}
	return s[0][2:]
}

func (s sentence) text(i int) string {
	if i >= len(s) {
		return ""
	}
	return s[i]
}

// number is NaN unless the field is digits with an optional point.
func (s sentence) number(i int) float64 {
	n, err := strconv.ParseFloat(s.text(i), 64)
	if err != nil || strings.Trim(s.text(i), "0123456789.") != "" {
		return math.NaN()
	}
	return n
}

// degrees reads dddmm.mm and the hemisphere that follows it.
func (s sentence) degrees(i int, positive, negative string) float64 {
	whole := math.Floor(s.number(i) / 100)
	if minutes := s.number(i) - 100*whole; minutes < 60 {
		switch s.text(i + 1) {
		case positive:
			return whole + minutes/60
		case negative:
			return -whole - minutes/60
		}
	}
	return math.NaN()
}

// timeOfDay reads the hhmmss.ss of the first field.
func (s sentence) timeOfDay() (time.Duration, bool) {
	t, err := time.Parse("150405", s.text(1))
	return t.Sub(t.Truncate(day)), err == nil
}

// modeQuality reads the mode indicator that NMEA 2.3 added. Without one, the status decides.
func modeQuality(mode string, valid bool) quality {
	switch {
	case mode == "E":
		return reckoned
	case mode == "M" || mode == "S":
		return invented
	case mode == "N" || !valid:
		return noFix
	}
	return measured
}

func ggaQuality(indicator string) quality {
	switch indicator {
	case "1", "2", "3", "4", "5", "9":
		return measured
	case "6":
		return reckoned
	case "7", "8":
		return invented
	}
	return noFix
}

// estimate is an accuracy, and the time of day that it is for.
type estimate struct {
	metres float64
	at     time.Duration
}

func (e estimate) valueAt(timeOfDay time.Duration) float64 {
	if (timeOfDay-e.at+day)%day > estimateLife {
		return 0
	}
	return e.metres
}

// nmeaDecoder gathers the RMC, GGA, GST and VTG sentences of each epoch, in any order.
type nmeaDecoder struct {
	epoch     report
	timeOfDay time.Duration
	gst, hdop estimate
	epochs    epochs
}

func (d *nmeaDecoder) decode(line []byte) (report, bool) {
	s, ok := parseSentence(line)
	if !ok {
		return report{}, false
	}
	switch kind := s.kind(); kind {
	case "RMC", "GGA", "GST":
		at, ok := s.timeOfDay()
		if !ok {
			d.epoch = report{} // a receiver that has just started
			return report{}, true
		}
		if at != d.timeOfDay {
			d.epoch, d.timeOfDay = report{}, at
		}
		d.readTimed(kind, s)
	case "VTG":
		// It has no time, and may belong to the next epoch. So it only fills a gap.
		if !d.epoch.hasSpeed && s.text(2) == "T" && s.text(9) != "N" {
			d.epoch.velocity = newVelocity(s.number(5)*knot, s.number(1))
		}
	default:
		return report{}, false
	}
	d.epoch.accuracy = cmp.Or(d.gst.valueAt(d.timeOfDay), d.hdop.valueAt(d.timeOfDay))
	return d.epochs.place(d.epoch, d.timeOfDay), true
}

func (d *nmeaDecoder) readTimed(kind string, s sentence) {
	switch kind {
	case "RMC":
		if !d.readPosition(s, 3, modeQuality(s.text(12), s.text(2) == "A")) {
			return
		}
		d.epoch.velocity = newVelocity(s.number(7)*knot, s.number(8))
		if date, err := time.Parse("020106", s.text(9)); err == nil {
			d.epoch.time = date.Add(d.timeOfDay)
		}
	case "GGA":
		if d.readPosition(s, 2, ggaQuality(s.text(6))) {
			d.hdop = estimate{newAccuracy(metresPerHDOP * s.number(8)), d.timeOfDay}
		}
	case "GST":
		// Twice the root mean square of the two deviations holds at least 95 % of fixes.
		d.gst = estimate{newAccuracy(2 * math.Hypot(s.number(6), s.number(7))), d.timeOfDay}
	}
}

// readPosition reads the four fields from i on. Of an epoch's qualities the worst counts.
func (d *nmeaDecoder) readPosition(s sentence, i int, q quality) bool {
	r := report{quality: q, latitude: s.degrees(i, "N", "S"), longitude: s.degrees(i+2, "E", "W")}
	if !r.hasPosition() {
		return false
	}
	d.epoch.quality, d.epoch.latitude, d.epoch.longitude = max(d.epoch.quality, q), r.latitude, r.longitude
	return true
}
