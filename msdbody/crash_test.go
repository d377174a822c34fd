package msdbody

import (
	"encoding/json"
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func crashBytes(t *testing.T, digits string) AdditionalData {
	data, err := parseHex(digits)
	require.NoError(t, err)
	return AdditionalData{OID: OID{8, 1}, Data: data}
}

func TestCrashDataBytes(t *testing.T) {
	for digits, crash := range map[string]CrashData{
		"0834FF7F80": {Impact: ImpactFront, RangeLimit: 126}, // published in GabyK/MSD-decoder
		"5619694240": {Impact: ImpactNonDriverSide, Rollover: new(true), RangeLimit: 125, DeltaVX: -45, DeltaVY: 10},
		"5800007F80": {Impact: ImpactOther, Rollover: new(false), RangeLimit: 100, DeltaVX: -255, DeltaVY: 255},
	} {
		encoded, err := crash.Additional()
		require.NoError(t, err)
		assert.Equal(t, crashBytes(t, digits), *encoded)
		decoded, err := encoded.CrashData()
		require.NoError(t, err)
		assert.Equal(t, crash, decoded)

		object, err := json.Marshal(crash)
		require.NoError(t, err)
		var read CrashData
		require.NoError(t, json.Unmarshal(object, &read))
		assert.Equal(t, crash, read)
	}
}

func TestCrashDataDefaults(t *testing.T) {
	encoded, err := CrashData{}.Additional()
	require.NoError(t, err)
	decoded, err := encoded.CrashData()
	require.NoError(t, err)
	assert.Equal(t, CrashData{Impact: ImpactUnknown, RangeLimit: 255}, decoded)
}

func TestCrashDataFromALaterEdition(t *testing.T) {
	var w bitWriter
	w.unsigned(0b101, 3) // additions, no rollover, a later impact location
	w.unsigned(2, 7)
	w.flag(true)
	w.unsigned(26, 8)
	w.unsigned(250, 9)
	w.unsigned(260, 9)
	w.octets([]byte("additions"))
	decoded, err := AdditionalData{OID: OID{8, 1}, Data: w.data}.CrashData()
	require.NoError(t, err)
	assert.Equal(t, CrashData{Impact: ImpactUnknown, RangeLimit: 126, DeltaVX: -5, DeltaVY: 5}, decoded)
}

func TestCrashDataErrorsNameTheField(t *testing.T) {
	for field, crash := range map[string]CrashData{
		"impact": {Impact: "roof"}, "range_limit": {RangeLimit: 99}, "delta_v_x": {DeltaVX: 256}, "delta_v_y": {DeltaVY: -256},
	} {
		_, err := crash.Additional()
		assert.ErrorContains(t, err, field+": ")
	}
	for digits, field := range map[string]string{
		"1C34FF7F80": "impact", "09FEFF7F80": "range_limit", "0835FFFF80": "delta_v_x", "0834FF7F": "delta_v_y",
	} {
		_, err := crashBytes(t, digits).CrashData()
		assert.ErrorContains(t, err, field+": ")
	}
	for object, want := range map[string]string{
		`{"impact": "roof"}`: "impact: ", `{"rollover": 1}`: "rollover: ", `{"range_limit": 0}`: "range_limit: ",
		`{"delta_v_x": 1.5}`: "delta_v_x: ", `{"delta_v_y": 70000}`: "delta_v_y: ", `{"delta_v": 1}`: "use delta_v_x, delta_v_y",
	} {
		assert.ErrorContains(t, json.Unmarshal([]byte(object), new(CrashData)), want)
	}
	_, err := AdditionalData{OID: OID{1, 4, 2}}.CrashData()
	assert.ErrorContains(t, err, "OID 1.4.2 is not crash data")
}

func TestValidAdditionalDataFitsEveryMSD(t *testing.T) {
	for arcs := 1; arcs <= 8; arcs++ {
		for size := 88; size <= 96; size++ {
			a := AdditionalData{OID: make(OID, arcs), Data: make([]byte, size)}
			fits := size <= 94 && arcs+size <= 98
			label := fmt.Sprintf("%d arcs, %d bytes", arcs, size)
			assert.Equal(t, fits, a.Validate() == nil, label)

			m := New()
			m.Version, m.Propulsion, m.HasOccupants, m.Additional = 2, 0x7F, true, &a
			m.Recent = [2]Delta{{Present: true}, {Present: true}}
			_, err := m.Encode()
			assert.Equal(t, fits, err == nil, label)
		}
	}
	assert.ErrorContains(t, AdditionalData{}.Validate(), "oid is missing")
}

func FuzzCrashData(f *testing.F) {
	f.Add([]byte{0x08, 0x34, 0xFF, 0x7F, 0x80})
	f.Add([]byte(`{"impact": "rear", "rollover": true, "delta_v_x": -3}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		crash, err := AdditionalData{OID: OID{8, 1}, Data: data}.CrashData()
		if err == nil {
			encoded, err := crash.Additional()
			require.NoError(t, err)
			again, err := encoded.CrashData()
			require.NoError(t, err)
			assert.Equal(t, crash, again)
		}
		if json.Unmarshal(data, &crash) == nil {
			_, err := crash.Additional()
			assert.NoError(t, err)
		}
	})
}
