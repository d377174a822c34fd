package msdbody

import (
	"fmt"
	"slices"
	"strings"
	"unicode"
)

// VehicleType is a vehicle's category under European type approval.
type VehicleType uint8

// The vehicle types, in the order of the wire. Those from VehicleO on need version 3.
const (
	VehicleM1  VehicleType = iota // car
	VehicleM2                     // bus or coach
	VehicleM3                     // heavy bus or coach
	VehicleN1                     // light goods vehicle
	VehicleN2                     // goods vehicle
	VehicleN3                     // heavy goods vehicle
	VehicleL1e                    // L1e to L7e: two- and three-wheelers, quadricycles
	VehicleL2e
	VehicleL3e
	VehicleL4e
	VehicleL5e
	VehicleL6e
	VehicleL7e
	VehicleO // trailer
	VehicleR // R, S and T: agricultural
	VehicleS
	VehicleT
	VehicleG  // off-road
	VehicleSA // motor caravan
	VehicleSB // armoured vehicle
	VehicleSC // ambulance
	VehicleSD // hearse
	VehicleOther

	// VehicleUnknown is what a type from a later edition decodes to. It cannot be sent.
	VehicleUnknown VehicleType = 255
)

func vehicleTypeNames() []string {
	return []string{
		"M1", "M2", "M3", "N1", "N2", "N3", "L1e", "L2e", "L3e", "L4e", "L5e", "L6e", "L7e",
		"O", "R", "S", "T", "G", "SA", "SB", "SC", "SD", "other",
	}
}

// ParseVehicleType reads a category such as "M1", "L3e" or "other", in either case.
func ParseVehicleType(s string) (VehicleType, error) {
	names := vehicleTypeNames()
	i := indexFold(names, strings.TrimSpace(s))
	if i < 0 {
		return VehicleUnknown, fmt.Errorf("%.40q is not a vehicle type: use one of %s", s, strings.Join(names, ", "))
	}
	return VehicleType(i), nil
}

// String returns the category, or "unknown".
func (t VehicleType) String() string {
	if t > VehicleOther {
		return unknown
	}
	return vehicleTypeNames()[t]
}

const unknown = "unknown"

// Propulsion is the set of energy stores on board. The empty set means unknown.
type Propulsion uint8

// The energy stores, in the order of the wire.
const (
	PropulsionGasoline Propulsion = 1 << iota
	PropulsionDiesel
	PropulsionCNG // compressed natural gas
	PropulsionLPG // liquid propane gas
	PropulsionElectric
	PropulsionHydrogen
	PropulsionOther
)

func propulsionNames() []string {
	return []string{"gasoline", "diesel", "cng", "lpg", "electric", "hydrogen", "other"}
}

// ParsePropulsion reads a list such as "gasoline,electric", in either case, with commas, plus
// signs or spaces between the names. An empty list and "unknown" give the empty set.
func ParsePropulsion(s string) (Propulsion, error) {
	if strings.EqualFold(strings.TrimSpace(s), unknown) {
		return 0, nil
	}
	names := propulsionNames()
	var p Propulsion
	for word := range strings.FieldsFuncSeq(s, func(r rune) bool { return r == ',' || r == '+' || unicode.IsSpace(r) }) {
		i := indexFold(names, word)
		if i < 0 {
			return 0, fmt.Errorf("%.40q is not a kind of propulsion: use any of %s", word, strings.Join(names, ", "))
		}
		p |= 1 << i
	}
	return p, nil
}

// String returns a list that [ParsePropulsion] reads.
func (p Propulsion) String() string {
	if names := p.names(); len(names) > 0 {
		return strings.Join(names, ",")
	}
	return unknown
}

// names is never nil, so that the empty set is an empty list in JSON.
func (p Propulsion) names() []string {
	names := []string{}
	for i, name := range propulsionNames() {
		if p&(1<<i) != 0 {
			names = append(names, name)
		}
	}
	return names
}

// VIN is a vehicle identification number: 17 digits and capital letters, without I, O and Q.
type VIN string

// UnknownVIN stands in for a VIN that is not known, since EN 15722 reserves no value for that.
const UnknownVIN VIN = "00000000000000000"

const (
	vinLength   = 17
	vinAlphabet = "0123456789ABCDEFGHJKLMNPRSTUVWXYZ" // a character is sent as its index here
)

// ParseVIN reads a VIN in either case, ignoring spaces and hyphens. It demands no check digit,
// which European VINs need not have.
func ParseVIN(s string) (VIN, error) {
	vin := VIN(strings.Map(func(r rune) rune {
		switch {
		case unicode.IsSpace(r) || r == '-':
			return -1
		case r >= 'a' && r <= 'z':
			return unicode.ToUpper(r)
		}
		return r
	}, s))
	if err := vin.check(); err != nil {
		return "", err
	}
	return vin, nil
}

func (v VIN) check() error {
	// All that comes before the first bad character is ASCII, so its offset is its place.
	for i, r := range string(v) {
		if strings.ContainsRune(vinAlphabet, r) {
			continue
		}
		fix := "use digits and the letters A to Z except I, O and Q"
		switch r {
		case 'I':
			fix = "it may be the digit 1"
		case 'O', 'Q':
			fix = "it may be the digit 0"
		}
		return fmt.Errorf("character %d is %#U, which no VIN contains: %s", i+1, r, fix)
	}
	if len(v) != vinLength {
		return fmt.Errorf("%.40q has %d characters: a VIN has %d", string(v), len(v), vinLength)
	}
	return nil
}

func indexFold(names []string, s string) int {
	return slices.IndexFunc(names, func(name string) bool { return strings.EqualFold(name, s) })
}
