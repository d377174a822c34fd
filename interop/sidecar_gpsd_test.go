//go:build interop

package interop

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ecall-ua/ecall-ua/interop/lab"
	"github.com/ecall-ua/ecall-ua/msdbody"
)

// A drive to the south-east at 30 knots, into a tunnel. Angles are in milliarcseconds, as in the MSD.
const (
	driveLatitude, driveLongitude = 173_250_000, 41_400_000
	driveNorth, driveEast         = -300, 600 // in a second
	driveCourse                   = 126       // degrees
	driveSeconds, tunnelAt        = 60, 13
)

// driveLog returns the drive in NMEA 0183, with two sentences a second from noon.
func driveLog() (log []byte) {
	angle := func(mas, width int) string {
		return fmt.Sprintf("%0*d%07.4f", width, mas/3_600_000, float64(mas%3_600_000)/60_000)
	}
	for second := range driveSeconds {
		clock := fmt.Sprintf("1200%02d.00", second)
		place := angle(driveLatitude+second*driveNorth, 2) + ",N," + angle(driveLongitude+second*driveEast, 3) + ",E"
		gga, rmc := place+",1,08,0.9,520.0,M,47.0,M,,", fmt.Sprintf("A,%s,30.0,%d.0,010326,,,A", place, driveCourse)
		if second >= tunnelAt {
			gga, rmc = ",,,,0,00,,,M,,M,,", "V,,,,,,,010326,,,N"
		}
		for _, sentence := range []string{"GPGGA," + clock + "," + gga, "GPRMC," + clock + "," + rmc} {
			var sum byte
			for _, b := range []byte(sentence) {
				sum ^= b
			}
			log = fmt.Appendf(log, "$%s*%02X\r\n", sentence, sum)
		}
	}
	return log
}

func TestGpsdFeedsMSD(t *testing.T) {
	l := lab.New(t)
	l.Peer("gpsd")
	capture := l.Capture()
	l.Kamailio()
	sipp := answering("-set", "hangup", "0")
	sipp.Calls = 2
	psap := l.SIPpPSAP(sipp)
	vehicle := startSidecar(l, "--gnss", "gpsd://127.0.0.1:2947")

	// The sidecar is there first, and must find gpsd when it comes.
	l.Start("gpsfake", "-q", "-n", "-1", "-c", "0.5", "-P", "2947", l.Write("drive.nmea", driveLog())).AwaitPort("tcp", 2947)
	receiver := l.Start("gpspipe", "-r", "127.0.0.1:2947")
	const firstCrash, secondCrash = tunnelAt - 3, tunnelAt + 8
	before := time.Now().Truncate(time.Second)
	for _, second := range []int{firstCrash, secondCrash} {
		receiver.AwaitOutput(fmt.Sprintf("$GPRMC,1200%02d", second))
		vehicle.crash()
	}
	psap.Exits(0)

	invites := capture.Clean().SIP().To(lab.PSAP).Requests("INVITE")
	require.Len(t, invites, 2)
	open, tunnel := msdIn(t, invites[0]), msdIn(t, invites[1])
	assert.WithinRange(t, open.Time(), before, time.Now(), "a replayed log does not set the time")
	assert.True(t, open.PositionTrusted)
	assert.GreaterOrEqual(t, secondOfDrive(t, open), firstCrash-1)
	assert.False(t, tunnel.PositionTrusted, "after 9 s the vehicle may be over 150 m away")
	assert.Equal(t, tunnelAt-1, secondOfDrive(t, tunnel))
}

// secondOfDrive checks that an MSD's heading and three positions are the drive's, and returns when
// the vehicle was at the latest.
func secondOfDrive(t *testing.T, msd msdbody.MSD) int {
	t.Helper()
	second := int(msd.Latitude-driveLatitude) / driveNorth
	assert.EqualValues(t, driveLatitude+second*driveNorth, msd.Latitude)
	assert.EqualValues(t, driveLongitude+second*driveEast, msd.Longitude)
	assert.EqualValues(t, driveCourse/2, msd.Direction)

	// Each earlier position is relative to the one after it, in steps of 100 (EN 15722).
	span := 0
	for _, delta := range msd.Recent {
		back := int(delta.Latitude) * 100 / -driveNorth
		assert.Positive(t, back)
		assert.EqualValues(t, -back*driveNorth/100, delta.Latitude)
		assert.EqualValues(t, -back*driveEast/100, delta.Longitude)
		span += back
	}
	assert.LessOrEqual(t, span, second, "seconds that the three positions span")
	return second
}
