package msdbody

import (
	"errors"
	"fmt"
	"math/bits"
	"slices"
	"strings"
)

// What to write in a field, for the errors that refuse a value.
const (
	wantVersion   = "3 or 2"
	wantLatitude  = "whole milliarcseconds (degrees x 3600000) from -324000000 to 324000000, or 2147483647 for unknown"
	wantLongitude = "whole milliarcseconds (degrees x 3600000) from -648000000 to 648000000, or 2147483647 for unknown"
	wantDirection = "steps of 2 degrees from 0 to 179, or 255 for unknown"
	wantDelta     = "whole units of 100 milliarcseconds from -512 to 511"
)

// Encode returns m in version 2 or 3, in the canonical form and without padding. An error names
// the field at fault by its JSON key.
//
// Two values that have no meaning, but that the ASN.1 modules allow, are encoded so that a PSAP can
// be tested with them: a MessageID of 0 and, in version 2, a Direction from 180 to 254.
func (m MSD) Encode() ([]byte, error) {
	l, ok := layoutOf(m.Version)
	if !ok || !l.wrapped {
		return nil, fieldError(fieldVersion, fmt.Errorf("%d cannot be sent: use %s", m.Version, wantVersion))
	}
	if err := m.checkVehicle(l); err != nil {
		return nil, err
	}
	if err := m.checkRanges(); err != nil {
		return nil, err
	}
	if a := m.Additional; a != nil && len(a.Data) > maxAdditionalData {
		return nil, fieldError(fieldAdditional, fmt.Errorf("has %d bytes of data: shorten it to %d", len(a.Data), maxAdditionalData))
	}

	w := bitWriter{data: make([]byte, 0, MaxSize)}
	w.unsigned(uint32(m.Version), 8)
	w.octets(m.message(l))
	if len(w.data) > MaxSize {
		return nil, fieldError(fieldAdditional, fmt.Errorf("makes the MSD %d bytes long: shorten it to fit in %d", len(w.data), MaxSize))
	}
	return slices.Clip(w.data), nil
}

func (m MSD) checkVehicle(l layout) error {
	switch {
	case m.VehicleType > VehicleOther:
		return fieldError(fieldVehicleType, errors.New("unknown cannot be sent: use a category such as M1, or other"))
	case m.VehicleType > l.lastVehicleType:
		return fieldError(fieldVehicleType, fmt.Errorf("version %d has no type %s: use version 3", m.Version, m.VehicleType))
	case m.Propulsion>>l.propulsionFlags != 0:
		return fieldError(fieldPropulsion, fmt.Errorf("%#x has an undefined bit: use the Propulsion constants", uint8(m.Propulsion)))
	}
	if err := m.VIN.check(); err != nil {
		return fieldError(fieldVIN, err)
	}
	return nil
}

// checkRanges refuses the values that fit their Go type but not the standard.
func (m MSD) checkRanges() error {
	outOfRange := func(field string, value int32, want string) error {
		return fieldError(field, fmt.Errorf("%d is out of range: use %s", value, want))
	}
	within := func(mas, limit int32) bool { return mas == UnknownCoordinate || -limit <= mas && mas <= limit }
	switch {
	case !within(m.Latitude, maxLatitude):
		return outOfRange(fieldLatitude, m.Latitude, wantLatitude)
	case !within(m.Longitude, maxLongitude):
		return outOfRange(fieldLongitude, m.Longitude, wantLongitude)
	case m.Version == 3 && m.Direction >= directions && m.Direction != UnknownDirection:
		return outOfRange(fieldDirection, int32(m.Direction), wantDirection)
	}
	for _, delta := range m.Recent {
		for _, units := range []int16{delta.Latitude, delta.Longitude} {
			if delta.Present && (units < minDelta || units > maxDelta) {
				return outOfRange(fieldRecent, int32(units), wantDelta)
			}
		}
	}
	if m.Additional != nil && len(m.Additional.OID) == 0 {
		return fieldError(fieldAdditional, errors.New("the oid is missing: give one such as 8.1"))
	}
	return nil
}

// message encodes the MSDMessage of EN 15722, Annex A.
func (m MSD) message(l layout) []byte {
	const extended = false // the bit that opens each extensible type

	w := bitWriter{data: make([]byte, 0, MaxSize)}
	w.flag(extended)
	w.flag(m.Additional != nil)
	w.flag(extended)
	if l.optionalRecent {
		w.flag(m.Recent[0].Present)
		w.flag(m.Recent[1].Present)
	}
	w.flag(m.HasOccupants)

	w.unsigned(uint32(m.MessageID), 8)
	w.flag(m.Automatic)
	w.flag(m.TestCall)
	w.flag(m.PositionTrusted)
	w.flag(extended)
	w.unsigned(uint32(m.VehicleType), l.vehicleTypeBits)
	for _, r := range m.VIN {
		w.unsigned(uint32(strings.IndexRune(vinAlphabet, r)), vinCharacterBits)
	}

	// The stores default to false, so the canonical form has only those that are true.
	w.flag(extended)
	for i := range l.propulsionFlags {
		w.flag(m.Propulsion&(1<<i) != 0)
	}
	for range bits.OnesCount8(uint8(m.Propulsion)) {
		w.flag(true)
	}

	w.unsigned(m.Timestamp, timestampBits)
	w.signed(m.Latitude, coordinateBits)
	w.signed(m.Longitude, coordinateBits)
	w.unsigned(uint32(m.Direction), 8)
	for _, delta := range m.recentAsSent() {
		if delta.Present {
			w.signed(int32(delta.Latitude), deltaBits)
			w.signed(int32(delta.Longitude), deltaBits)
		}
	}
	if m.HasOccupants {
		w.unsigned(uint32(m.Occupants), 8)
	}
	if m.Additional != nil {
		w.octets(m.Additional.OID.encode())
		w.octets(m.Additional.Data)
	}
	return w.data
}

// recentAsSent fills in the steps that m's version cannot leave out.
func (m MSD) recentAsSent() [2]Delta {
	l, _ := layoutOf(m.Version)
	recent := m.Recent
	for i, delta := range recent {
		if !delta.Present {
			recent[i] = Delta{Present: !l.optionalRecent}
		}
	}
	return recent
}
