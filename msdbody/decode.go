package msdbody

import (
	"errors"
	"fmt"
)

// Decode reads an MSD of version 1, 2 or 3. It ignores whatever follows the message, such as an
// in-band modem's padding, and skips what later editions add.
//
// A position or direction out of range does not cost the rest of the message: it is kept as it
// came, and [MSD.Positions] and [MSD.Heading] report it as unknown.
func Decode(data []byte) (MSD, error) {
	if len(data) == 0 {
		return MSD{}, errors.New("MSD is empty")
	}
	version := data[0]
	l, ok := layoutOf(version)
	if !ok {
		return MSD{}, fieldError(fieldVersion, fmt.Errorf("the first byte is %#02x, but an MSD starts with 1, 2 or 3", version))
	}

	r := &bitReader{data: data[1:min(len(data), MaxSize)]}
	if l.wrapped {
		r.unwrap()
	}
	m := r.message(l)
	if r.err != nil {
		return MSD{}, r.err
	}
	m.Version = version
	return m, nil
}

// unwrap confines r to the octet string that holds the message.
func (r *bitReader) unwrap() {
	const field = "length"
	n := r.length(field)
	start := r.bits / 8
	switch size := 1 + start + n; {
	case size > MaxSize:
		r.fail(field, fmt.Errorf("makes the MSD %d bytes long, over the limit of %d", size, MaxSize))
	case n > r.bitsLeft()/8:
		r.fail(field, fmt.Errorf("%w: there are %d of %d bytes", errCutOff, 1+len(r.data), size))
	default:
		r.data = r.data[:start+n]
	}
}

// message reads the MSDMessage of EN 15722, Annex A.
func (r *bitReader) message(l layout) MSD {
	const preamble, extensions = "preamble", "extensions"

	messageExtended := r.flag(preamble)
	hasAdditional := r.flag(preamble)
	structureExtended := r.flag(preamble)
	var m MSD
	for i := range m.Recent {
		m.Recent[i].Present = !l.optionalRecent || r.flag(preamble)
	}
	m.HasOccupants = r.flag(preamble)

	m.MessageID = r.octet(fieldMessageID)
	m.Automatic = r.flag(fieldAutomatic)
	m.TestCall = r.flag(fieldTestCall)
	m.PositionTrusted = r.flag(fieldTrusted)
	m.VehicleType = r.vehicleType(l)
	m.VIN = r.vin()
	m.Propulsion = r.propulsion(l)
	m.Timestamp = r.unsigned(fieldTimestamp, timestampBits)
	m.Latitude = r.signed(fieldLatitude, coordinateBits)
	m.Longitude = r.signed(fieldLongitude, coordinateBits)
	m.Direction = r.octet(fieldDirection)
	for i := range m.Recent {
		if delta := &m.Recent[i]; delta.Present {
			delta.Latitude = int16(r.signed(fieldRecent, deltaBits))
			delta.Longitude = int16(r.signed(fieldRecent, deltaBits))
		}
	}
	if m.HasOccupants {
		m.Occupants = r.octet(fieldOccupants)
	}

	if structureExtended {
		r.skipAdditions(extensions)
	}
	if hasAdditional {
		m.Additional = r.additionalData()
	}
	if messageExtended {
		r.skipAdditions(extensions)
	}
	return m
}

func (r *bitReader) vehicleType(l layout) VehicleType {
	if extended := r.flag(fieldVehicleType); extended {
		r.skipSmallNumber(fieldVehicleType)
		return VehicleUnknown
	}
	t := VehicleType(r.unsigned(fieldVehicleType, l.vehicleTypeBits))
	if t > l.lastVehicleType {
		r.fail(fieldVehicleType, fmt.Errorf("the index is %d, but the last type is %d", t, l.lastVehicleType))
	}
	return t
}

func (r *bitReader) vin() VIN {
	var vin [vinLength]byte
	for i := range vin {
		index := int(r.unsigned(fieldVIN, vinCharacterBits))
		if index >= len(vinAlphabet) {
			r.fail(fieldVIN, fmt.Errorf("character %d has the index %d, but the last letter is %d", i+1, index, len(vinAlphabet)-1))
			break
		}
		vin[i] = vinAlphabet[index]
	}
	return VIN(vin[:])
}

// propulsion reads presence bits and then values: many devices write out the stores that are false.
func (r *bitReader) propulsion(l layout) Propulsion {
	extended := r.flag(fieldPropulsion)
	var present, p Propulsion
	for i := range l.propulsionFlags {
		if r.flag(fieldPropulsion) {
			present |= 1 << i
		}
	}
	for i := range l.propulsionFlags {
		if present&(1<<i) != 0 && r.flag(fieldPropulsion) {
			p |= 1 << i
		}
	}
	if extended {
		r.skipAdditions(fieldPropulsion)
	}
	return p
}

func (r *bitReader) additionalData() *AdditionalData {
	oid, err := decodeOID(r.octets(fieldAdditional))
	if err != nil {
		r.fail(fieldAdditional, fmt.Errorf("the oid %w", err))
	}
	return &AdditionalData{OID: oid, Data: r.octets(fieldAdditional)}
}
