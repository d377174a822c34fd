package msdbody

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"io/fs"
	"math"
	"math/rand/v2"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

type vector struct {
	Name, Hex    string
	Version      int
	Fields       json.RawMessage
	Canonical    bool
	CanonicalHex string `json:"canonical_hex"`
}

func readVectors(tb testing.TB, path string) []vector {
	data, err := os.ReadFile(path)
	require.NoError(tb, err)
	var vectors []vector
	require.NoError(tb, json.Unmarshal(data, &vectors))
	require.NotEmpty(tb, vectors)
	return vectors
}

func unhex(tb testing.TB, s string) []byte {
	data, err := hex.DecodeString(s)
	require.NoError(tb, err)
	return data
}

func encode(tb testing.TB, m MSD) []byte {
	data, err := m.Encode()
	require.NoError(tb, err)
	return data
}

func requireOneLine(tb testing.TB, err error) {
	require.Error(tb, err)
	require.NotContains(tb, err.Error(), "\n")
}

const generatedVectors = "testdata/msd-generated.json"

func TestGeneratedVectors(t *testing.T) { checkVectors(t, generatedVectors) }

func TestPublishedVectors(t *testing.T) {
	const path = "../../shared/vectors/msd-published.json"
	if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		t.Skip("other people's vectors are not part of the repository")
	}
	checkVectors(t, path)
}

func checkVectors(t *testing.T, path string) {
	for _, v := range readVectors(t, path) {
		t.Run(v.Name, func(t *testing.T) {
			wire := unhex(t, v.Hex)
			decoded, err := Decode(wire)
			if isNull(v.Fields) {
				require.ErrorContains(t, err, "additional")
				return
			}
			require.NoError(t, err)
			fields, err := json.Marshal(decoded)
			require.NoError(t, err)
			assert.JSONEq(t, string(v.Fields), string(fields))

			var m MSD
			require.NoError(t, json.Unmarshal(v.Fields, &m))
			assert.Equal(t, decoded, m)
			switch {
			case v.Version == 1:
				_, err := m.Encode()
				assert.ErrorContains(t, err, "version: 1 cannot be sent")
			case v.Canonical:
				assert.Equal(t, wire, encode(t, m))
			case v.CanonicalHex != "":
				assert.Equal(t, unhex(t, v.CanonicalHex), encode(t, m))
			}

			for _, filler := range []byte{0x00, 0xFF} {
				padded, err := Decode(append(wire, bytes.Repeat([]byte{filler}, 2*MaxSize)...))
				require.NoError(t, err)
				assert.Equal(t, decoded, padded)
			}
		})
	}
}

func randomBytes(r *rand.Rand, n int) []byte {
	var data []byte
	for range n {
		data = append(data, byte(r.Uint32()))
	}
	return data
}

func randomMSD(r *rand.Rand) MSD {
	coin := func() bool { return r.IntN(2) == 0 }
	m := MSD{
		Version: uint8(2 + r.IntN(2)), MessageID: uint8(r.Uint32()),
		Automatic: coin(), TestCall: coin(), PositionTrusted: coin(),
		Propulsion: Propulsion(r.IntN(128)), Timestamp: r.Uint32(), Direction: uint8(r.IntN(directions)),
		Latitude: r.Int32N(2*maxLatitude+1) - maxLatitude, Longitude: r.Int32N(2*maxLongitude+1) - maxLongitude,
	}
	l, _ := layoutOf(m.Version)
	m.VehicleType = VehicleType(r.IntN(int(l.lastVehicleType) + 1))
	for range vinLength {
		m.VIN += VIN(vinAlphabet[r.IntN(len(vinAlphabet))])
	}
	for i := range m.Recent {
		if m.Version == 3 || coin() {
			m.Recent[i] = Delta{int16(r.IntN(1024) - 512), int16(r.IntN(1024) - 512), true}
		}
	}
	if coin() {
		m.Occupants, m.HasOccupants = uint8(r.Uint32()), true
	}
	if coin() {
		m.Additional = &AdditionalData{OID{r.Uint64() >> r.IntN(64), r.Uint64N(200)}, randomBytes(r, r.IntN(87))}
	}
	return m
}

func TestRandomMSDsSurviveTheWireAndJSON(t *testing.T) {
	r := rand.New(rand.NewPCG(15722, 1))
	for range 500 {
		m := randomMSD(r)
		wire := encode(t, m)
		decoded, err := Decode(wire)
		require.NoError(t, err)
		require.Equal(t, m, decoded)

		_, err = Decode(wire[:r.IntN(len(wire))])
		requireOneLine(t, err)

		text, err := json.Marshal(m)
		require.NoError(t, err)
		var read MSD
		require.NoError(t, json.Unmarshal(text, &read))
		require.Equal(t, m, read)
	}
}

func TestEncodeNamesTheField(t *testing.T) {
	for want, spoil := range map[string]func(*MSD){
		"version: 0 cannot be sent: use 3 or 2":      func(m *MSD) { *m = MSD{} },
		"version: 4":                                 func(m *MSD) { m.Version = 4 },
		"vehicle_type: unknown cannot be sent":       func(m *MSD) { m.VehicleType = VehicleUnknown },
		"vehicle_type: version 2 has no type SC":     func(m *MSD) { m.Version, m.VehicleType = 2, VehicleSC },
		`vin: "" has 0 characters`:                   func(m *MSD) { m.VIN = "" },
		"vin: character 1 is U+0077 'w'":             func(m *MSD) { m.VIN = "wvwzzz1jzxw000001" },
		"propulsion: 0x80":                           func(m *MSD) { m.Propulsion = 0x80 },
		"latitude_mas: 324000001 is out of range":    func(m *MSD) { m.Latitude = maxLatitude + 1 },
		"longitude_mas: -2147483648 is out of range": func(m *MSD) { m.Longitude = math.MinInt32 },
		"direction: 180 is out of range":             func(m *MSD) { m.Direction = 180 },
		"recent: 512 is out of range":                func(m *MSD) { m.Recent[0] = Delta{512, 0, true} },
		"recent: -513 is out of range":               func(m *MSD) { m.Recent[1] = Delta{0, -513, true} },
		"additional: the oid is missing":             func(m *MSD) { m.Additional = &AdditionalData{} },
		"additional: has 95 bytes of data":           func(m *MSD) { m.Additional = &AdditionalData{OID{1}, make([]byte, 95)} },
		"additional: makes the MSD 141 bytes long":   func(m *MSD) { m.Additional = &AdditionalData{make(OID, 7), make([]byte, 94)} },
	} {
		m := New()
		spoil(&m)
		_, err := m.Encode()
		assert.ErrorContains(t, err, "MSD "+want)
	}
}

func TestNextID(t *testing.T) {
	for id, want := range map[uint8]uint8{0: 1, 1: 2, 254: 255, 255: 1} {
		assert.Equal(t, want, MSD{MessageID: id}.NextID())
	}
}

func TestTimestamp(t *testing.T) {
	for _, seconds := range []int64{1, 1 << 31, math.MaxUint32} {
		var m MSD
		m.SetTime(time.Unix(seconds, 999_000_000).In(time.FixedZone("", 3600)))
		assert.EqualValues(t, seconds, m.Timestamp)
		assert.Equal(t, time.Unix(seconds, 0).UTC(), m.Time())
	}
	for _, outside := range []time.Time{{}, time.Unix(-1, 0), time.Unix(1<<32+5, 0)} {
		m := MSD{Timestamp: 7}
		m.SetTime(outside)
		assert.Zero(t, m.Timestamp)
		assert.True(t, m.Time().IsZero())
	}
}

func TestStringSaysWhatIsUnknown(t *testing.T) {
	m := New()
	m.Occupants, m.HasOccupants = UnknownOccupants, true
	assert.Equal(t, "#1 manual, M1, VIN unknown, position unknown", m.String())
	m.TestCall = true
	m.SetPosition([]Fix{{Latitude: -33.9, Longitude: 18.4}})
	assert.Equal(t, "#1 manual test, M1, VIN unknown, at -33.90000,18.40000 (not trusted)", m.String())
}

func BenchmarkEncode(b *testing.B) {
	m := New()
	for b.Loop() {
		if _, err := m.Encode(); err != nil {
			b.Fatal(err)
		}
	}
}

func BenchmarkDecode(b *testing.B) {
	wire := encode(b, New())
	for b.Loop() {
		if _, err := Decode(wire); err != nil {
			b.Fatal(err)
		}
	}
}
