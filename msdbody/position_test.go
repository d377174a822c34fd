package msdbody

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func at(latitude, longitude int64) Fix { return point{latitude, longitude}.fix() }

func placed(fixes ...Fix) MSD {
	m := New()
	m.SetPosition(fixes)
	return m
}

func TestSetPositionRoundsToNearest(t *testing.T) {
	m := placed(Fix{Latitude: -1.6 / masPerDegree, Longitude: 180})
	assert.EqualValues(t, -2, m.Latitude)
	assert.EqualValues(t, 648_000_000, m.Longitude)
}

func TestSetPositionWithoutAPlaceForgetsTheOldOne(t *testing.T) {
	good := Fix{Latitude: 48, Longitude: 11, Trusted: true}
	for name, fixes := range map[string][]Fix{
		"none":         nil,
		"NaN":          {{Latitude: math.NaN(), Longitude: 11, Trusted: true}, good},
		"infinite":     {{Latitude: 48, Longitude: math.Inf(-1), Trusted: true}},
		"past a pole":  {{Latitude: 90.001, Longitude: 11}},
		"too far west": {{Latitude: 48, Longitude: -180.001}},
		"zero":         {{Latitude: 1e-9, Trusted: true}},
	} {
		m := placed(good, good, good)
		m.Direction = 45
		m.SetPosition(fixes)
		assert.Equal(t, New(), m, name)
		assert.Empty(t, m.Positions(), name)
	}
}

func TestTrustNeedsAccuracy(t *testing.T) {
	for accuracy, want := range map[float64]bool{0: true, 150: true, 150.1: false, math.NaN(): false} {
		assert.Equal(t, want, placed(Fix{Latitude: 1, Trusted: true, Accuracy: accuracy}).PositionTrusted, accuracy)
	}
	assert.False(t, placed(Fix{Latitude: 1, Accuracy: 1}).PositionTrusted)
}

func TestDirection(t *testing.T) {
	for degrees, want := range map[float64]uint8{
		0: 0, 0.9: 0, 1.1: 1, 90: 45, 358.9: 179, 359.5: 0, 360: 0,
		-1: UnknownDirection, 361: UnknownDirection, math.NaN(): UnknownDirection,
	} {
		assert.Equal(t, want, placed(Fix{Heading: degrees, HasHeading: true}).Direction, degrees)
	}
	stopped := Fix{Latitude: 1, Heading: 17}
	assert.EqualValues(t, UnknownDirection, placed(stopped).Direction)
	assert.EqualValues(t, 135, placed(stopped, Fix{Heading: 270, HasHeading: true}, Fix{Heading: 10, HasHeading: true}).Direction)
}

func TestRecentPositions(t *testing.T) {
	now := time.Unix(1_800_000_000, 0)
	aged := func(fix Fix, age time.Duration) Fix {
		fix.Time = now.Add(-age)
		return fix
	}
	for name, c := range map[string]struct {
		fixes []Fix
		want  [2]Delta
	}{
		"no history":          {[]Fix{at(5000, 5000)}, [2]Delta{}},
		"heading north":       {[]Fix{at(5000, 7), at(4000, 7), at(2800, 7), at(1, 7)}, [2]Delta{{-10, 0, true}, {-12, 0, true}}},
		"rounding is carried": {[]Fix{at(7, 1000), at(7, 1140), at(7, 1280)}, [2]Delta{{0, 1, true}, {0, 2, true}}},
		"clamping is carried": {[]Fix{at(7, 7), at(60_007, -59_993), at(60_007, -59_993)}, [2]Delta{{511, -512, true}, {89, -88, true}}},
		"across the date line": {
			[]Fix{at(7, maxLongitude-500), at(7, 500-maxLongitude), at(7, maxLongitude-1500)}, [2]Delta{{0, 10, true}, {0, -20, true}},
		},
		"a gap": {[]Fix{at(5000, 7), {Latitude: math.NaN()}, at(4000, 7)}, [2]Delta{{-10, 0, true}}},
		"too old": {
			[]Fix{aged(at(5000, 7), 0), aged(at(4000, 7), 15*time.Second), aged(at(3000, 7), 16*time.Second)}, [2]Delta{{-10, 0, true}},
		},
		"out of order": {[]Fix{aged(at(5000, 7), time.Second), aged(at(4000, 7), 0)}, [2]Delta{}},
	} {
		assert.Equal(t, c.want, placed(c.fixes...).Recent, name)
	}
}

func TestPositionsDoNotGuess(t *testing.T) {
	assert.Empty(t, MSD{Latitude: 5, Longitude: UnknownCoordinate}.Positions())
	assert.Empty(t, MSD{Latitude: maxLatitude + 1, Longitude: 5}.Positions())
	assert.Len(t, MSD{Latitude: 5, Recent: [2]Delta{{}, {1, 1, true}}}.Positions(), 1)
	assert.Equal(t, 90.0, MSD{Latitude: maxLatitude, Recent: [2]Delta{{9, 0, true}}}.Positions()[1].Latitude)
}

func TestRandomTracksArriveWithinHalfAUnit(t *testing.T) {
	r := rand.New(rand.NewPCG(15722, 2))
	around := func(limit float64) float64 { return (2*r.Float64() - 1) * limit }
	for i := range 1000 {
		track := []Fix{{Latitude: around(89), Longitude: around(180), Heading: 360 * r.Float64(), HasHeading: true, Trusted: true}}
		if i%4 == 0 {
			track[0].Longitude = math.Remainder(180+around(0.01), 360)
		}
		for j := range 2 {
			track = append(track, Fix{Latitude: track[j].Latitude + around(0.014), Longitude: math.Remainder(track[j].Longitude+around(0.014), 360)})
		}
		m, err := Decode(encode(t, placed(track...)))
		require.NoError(t, err)
		got := m.Positions()
		require.Len(t, got, 3)
		require.True(t, got[0].Trusted && got[0].HasHeading)
		require.InDelta(t, 0, math.Remainder(got[0].Heading-track[0].Heading, 360), 1)
		for j, mas := range []float64{0.501, 50.501, 50.501} {
			require.InDelta(t, track[j].Latitude, got[j].Latitude, mas/masPerDegree)
			require.InDelta(t, 0, math.Remainder(track[j].Longitude-got[j].Longitude, 360), mas/masPerDegree)
			require.LessOrEqual(t, math.Abs(got[j].Longitude), 180.0)
		}
	}
}
