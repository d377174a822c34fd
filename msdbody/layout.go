package msdbody

import "fmt"

// The widths that all versions share, in bits.
const (
	vinCharacterBits = 6
	timestampBits    = 32
	coordinateBits   = 32
	deltaBits        = 10
)

// layout is what differs between the versions of EN 15722, Annex A.
type layout struct {
	wrapped         bool // the message is inside an octet string, and so has a length
	optionalRecent  bool
	vehicleTypeBits int
	lastVehicleType VehicleType
	propulsionFlags int
}

func layoutOf(version uint8) (l layout, ok bool) {
	switch version {
	case 1:
		return layout{optionalRecent: true, vehicleTypeBits: 4, lastVehicleType: VehicleL7e, propulsionFlags: 6}, true
	case 2:
		return layout{wrapped: true, optionalRecent: true, vehicleTypeBits: 4, lastVehicleType: VehicleL7e, propulsionFlags: 7}, true
	case 3:
		return layout{wrapped: true, vehicleTypeBits: 5, lastVehicleType: VehicleOther, propulsionFlags: 7}, true
	}
	return layout{}, false
}

// The names of the fields, as JSON keys and in errors.
const (
	fieldVersion     = "version"
	fieldMessageID   = "message_id"
	fieldAutomatic   = "automatic"
	fieldTestCall    = "test_call"
	fieldTrusted     = "position_trusted"
	fieldVehicleType = "vehicle_type"
	fieldVIN         = "vin"
	fieldPropulsion  = "propulsion"
	fieldTimestamp   = "timestamp"
	fieldLatitude    = "latitude_mas"
	fieldLongitude   = "longitude_mas"
	fieldDirection   = "direction"
	fieldRecent      = "recent"
	fieldOccupants   = "occupants"
	fieldAdditional  = "additional"
)

func fieldError(field string, err error) error {
	return fmt.Errorf("MSD %s: %w", field, err)
}
