package msdbody

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestVehicleTypeNames(t *testing.T) {
	for name, want := range map[string]VehicleType{
		"M1": VehicleM1, "N3": VehicleN3, "L1e": VehicleL1e, "L7e": VehicleL7e, "O": VehicleO,
		"R": VehicleR, "T": VehicleT, "SA": VehicleSA, "SD": VehicleSD, "other": VehicleOther,
	} {
		got, err := ParseVehicleType(" " + strings.ToLower(name) + "\n")
		require.NoError(t, err)
		assert.Equal(t, want, got)
		assert.Equal(t, name, got.String())
	}
	for _, bad := range []string{"", "car", "unknown", "0"} {
		_, err := ParseVehicleType(bad)
		assert.ErrorContains(t, err, "use one of M1, M2")
	}
}

func TestParsePropulsion(t *testing.T) {
	for list, want := range map[string]Propulsion{
		"":                       0,
		" Unknown ":              0,
		"Diesel, ELECTRIC,":      PropulsionDiesel | PropulsionElectric,
		"lpg+gasoline gasoline":  PropulsionGasoline | PropulsionLPG,
		"other,\thydrogen , cng": PropulsionCNG | PropulsionHydrogen | PropulsionOther,
	} {
		got, err := ParsePropulsion(list)
		require.NoError(t, err)
		assert.Equal(t, want, got, list)
	}
	_, err := ParsePropulsion("diesel,steam")
	assert.ErrorContains(t, err, `"steam" is not a kind of propulsion: use any of gasoline`)
}

func TestParseVIN(t *testing.T) {
	vin, err := ParseVIN(" wvw zzz-1jz\u00a0xw000001\r\n")
	require.NoError(t, err)
	assert.Equal(t, VIN("WVWZZZ1JZXW000001"), vin)

	for bad, want := range map[string]string{
		"WVWZZZ1JZXWo00001":      "character 12 is U+004F 'O', which no VIN contains: it may be the digit 0",
		"WVWZZZIJZXW000001":      "it may be the digit 1",
		"WVWZZZ1JZ\u0425W000001": "character 10 is U+0425",
		"WVWZZZ1JZ\u017fW000001": "character 10 is U+017F", // its upper case is S
		"WVWZZZ1JZXW00001":       "has 16 characters: a VIN has 17",
		"WVWZZZ1JZXW0000001":     "has 18 characters",
	} {
		_, err := ParseVIN(bad)
		assert.ErrorContains(t, err, want)
	}
}

func FuzzParseVehicle(f *testing.F) {
	for _, seed := range []string{"wvwzzz1jzxw000001", "L3E", "diesel, electric", "8.1"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, s string) {
		m := New()
		keep := func(err error) bool {
			if err != nil {
				requireOneLine(t, err)
			}
			return err == nil
		}
		if vin, err := ParseVIN(s); keep(err) {
			m.VIN = vin
		}
		if vehicle, err := ParseVehicleType(s); keep(err) {
			m.VehicleType = vehicle
		}
		if p, err := ParsePropulsion(s); keep(err) {
			m.Propulsion = p
			again, err := ParsePropulsion(p.String())
			require.NoError(t, err)
			require.Equal(t, p, again)
		}
		if oid, err := ParseOID(s); keep(err) {
			again, err := decodeOID(oid.encode())
			require.NoError(t, err)
			require.Equal(t, oid, again)
		}
		encode(t, m)
	})
}
