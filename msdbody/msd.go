package msdbody

import (
	"fmt"
	"math"
	"strings"
	"time"
)

// MaxSize is the most bytes that an encoded MSD may have (EN 15722:2020, 5.1.4).
const MaxSize = 140

// The values that EN 15722 reserves for what the vehicle does not know.
const (
	UnknownCoordinate = 1<<31 - 1 // of [MSD.Latitude] and [MSD.Longitude]
	UnknownDirection  = 255       // of [MSD.Direction]
	UnknownOccupants  = 255       // of [MSD.Occupants]
)

const (
	latestVersion     = 3
	maxAdditionalData = 94 // bytes; binds senders only
)

// MSD is a Minimum Set of Data, in the units of the wire. Start from [New]: the zero value has
// no version, and its direction is north rather than unknown.
type MSD struct {
	Version   uint8 // 3 for the edition of 2020, 2 for 2015; 1 (2011) is only decoded
	MessageID uint8 // 1 in the first MSD of an eCall; see [MSD.NextID]

	Automatic       bool // triggered by the vehicle, not by hand
	TestCall        bool
	PositionTrusted bool // 95 % sure to be within 150 m

	VehicleType VehicleType
	VIN         VIN
	Propulsion  Propulsion

	// Timestamp is when the incident's first MSD was built, in Unix seconds, or 0 if unknown.
	Timestamp uint32

	Latitude  int32 // WGS 84 milliarcseconds north, or UnknownCoordinate
	Longitude int32 // WGS 84 milliarcseconds east, or UnknownCoordinate
	Direction uint8 // steps of 2 degrees clockwise from north, or UnknownDirection

	// Recent leads back in time: from the position to the one before, and from there to the one
	// before that. Version 3 cannot leave a step out, so there an absent one is sent as (0, 0).
	Recent [2]Delta

	Occupants    uint8 // a count, or UnknownOccupants
	HasOccupants bool  // whether Occupants is sent at all

	Additional *AdditionalData // nil if there is none
}

// Delta is a step from one position to an earlier one.
type Delta struct {
	Latitude, Longitude int16 // -512 to 511 units of 100 milliarcseconds, north and east
	Present             bool  // false if the step is not known
}

// AdditionalData is the MSD's one optional block, whose OID tells what it holds. See [CrashData].
type AdditionalData struct {
	OID  OID
	Data []byte
}

// Validate returns an error unless a fits in every MSD, whatever the other fields hold.
func (a AdditionalData) Validate() error {
	largest := New()
	largest.Propulsion = PropulsionOther<<1 - 1
	largest.HasOccupants = true
	largest.Additional = &a
	_, err := largest.Encode()
	return err
}

// New returns the first MSD of a manual eCall from a car, in version 3, with all else unknown.
func New() MSD {
	return MSD{
		Version:     latestVersion,
		MessageID:   1,
		VehicleType: VehicleM1,
		VIN:         UnknownVIN,
		Latitude:    UnknownCoordinate,
		Longitude:   UnknownCoordinate,
		Direction:   UnknownDirection,
	}
}

// NextID returns the MessageID for the update that follows m. After 255 comes 1, as 0 is not in use.
func (m MSD) NextID() uint8 {
	return m.MessageID%math.MaxUint8 + 1
}

// SetTime sets the timestamp. A time outside 1970 to 2106, such as the zero time, is unknown.
func (m *MSD) SetTime(t time.Time) {
	m.Timestamp = 0
	if seconds := t.Unix(); seconds > 0 && seconds <= math.MaxUint32 {
		m.Timestamp = uint32(seconds)
	}
}

// Time returns the timestamp in UTC, or the zero time if it is unknown.
func (m MSD) Time() time.Time {
	if m.Timestamp == 0 {
		return time.Time{}
	}
	return time.Unix(int64(m.Timestamp), 0).UTC()
}

// String sums up in one line what an operator wants to know first.
func (m MSD) String() string {
	trigger := "manual"
	if m.Automatic {
		trigger = "automatic"
	}
	if m.TestCall {
		trigger += " test"
	}
	facts := []string{trigger, m.VehicleType.String()}
	if m.VIN == UnknownVIN {
		facts = append(facts, "VIN unknown")
	} else {
		facts = append(facts, "VIN "+string(m.VIN))
	}
	if m.Propulsion != 0 {
		facts = append(facts, strings.Join(m.Propulsion.names(), "+"))
	}

	place := "position unknown"
	if fixes := m.Positions(); len(fixes) > 0 {
		place = fmt.Sprintf("at %.5f,%.5f", fixes[0].Latitude, fixes[0].Longitude)
		if !m.PositionTrusted {
			place += " (not trusted)"
		}
	}
	facts = append(facts, place)
	if degrees, ok := m.Heading(); ok {
		facts = append(facts, fmt.Sprintf("heading %.0f°", degrees))
	}
	if m.HasOccupants && m.Occupants != UnknownOccupants {
		facts = append(facts, fmt.Sprintf("%d aboard", m.Occupants))
	}
	return fmt.Sprintf("#%d %s", m.MessageID, strings.Join(facts, ", "))
}
