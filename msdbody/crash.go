package msdbody

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// Impact is where a vehicle was hit.
type Impact string

// The impact locations.
const (
	ImpactUnknown       Impact = unknown
	ImpactNone          Impact = "none"
	ImpactFront         Impact = "front"
	ImpactRear          Impact = "rear"
	ImpactDriverSide    Impact = "driver_side"
	ImpactNonDriverSide Impact = "non_driver_side"
	ImpactOther         Impact = "other"
)

// impacts is in the order of the wire.
func impacts() []Impact {
	return []Impact{ImpactUnknown, ImpactNone, ImpactFront, ImpactRear, ImpactDriverSide, ImpactNonDriverSide, ImpactOther}
}

func parseImpact(s string) (Impact, error) {
	var names []string
	for _, impact := range impacts() {
		if strings.EqualFold(s, string(impact)) {
			return impact, nil
		}
		names = append(names, string(impact))
	}
	return "", fmt.Errorf("%.40q is not an impact location: use one of %s", s, strings.Join(names, ", "))
}

const (
	impactBits     = 3
	rangeLimitBits = 8
	deltaVBits     = 9

	minRangeLimit = 100
	maxDeltaV     = 255

	fieldImpact     = "impact"
	fieldRollover   = "rollover"
	fieldRangeLimit = "range_limit"
	fieldDeltaVX    = "delta_v_x"
	fieldDeltaVY    = "delta_v_y"

	wantRangeLimit = "a whole number from 100 to 255"
	wantDeltaV     = "a whole number from -255 to 255"
)

func crashOID() OID { return OID{8, 1} }

// CrashData is the additional data that Euro NCAP defines under OID 8.1.
type CrashData struct {
	Impact   Impact `json:"impact,omitempty"`   // empty is sent as ImpactUnknown
	Rollover *bool  `json:"rollover,omitempty"` // nil if the vehicle cannot tell

	// RangeLimit is the largest delta-v that the sensors can measure, from 100 to 255.
	// Zero is sent as 255.
	RangeLimit uint8 `json:"range_limit,omitempty"`

	// DeltaVX and DeltaVY are the change of velocity along the two axes, from -255 to 255.
	DeltaVX int16 `json:"delta_v_x"`
	DeltaVY int16 `json:"delta_v_y"`
}

// Additional encodes c for [MSD.Additional]. An error names the field at fault by its JSON key.
func (c CrashData) Additional() (*AdditionalData, error) {
	impact, err := parseImpact(string(cmp.Or(c.Impact, ImpactUnknown)))
	if err != nil {
		return nil, fieldError(fieldImpact, err)
	}
	limit := cmp.Or(c.RangeLimit, maxDeltaV)
	if limit < minRangeLimit {
		return nil, fieldError(fieldRangeLimit, fmt.Errorf("%d is out of range: use %s", limit, wantRangeLimit))
	}

	const extended = false // the bit that opens each extensible type
	var w bitWriter
	w.flag(extended)
	w.flag(c.Rollover != nil)
	w.flag(extended)
	w.unsigned(uint32(slices.Index(impacts(), impact)), impactBits)
	if c.Rollover != nil {
		w.flag(*c.Rollover)
	}
	w.flag(extended)
	w.unsigned(uint32(limit-minRangeLimit), rangeLimitBits)
	for _, axis := range []struct {
		field  string
		deltaV int16
	}{{fieldDeltaVX, c.DeltaVX}, {fieldDeltaVY, c.DeltaVY}} {
		if axis.deltaV < -maxDeltaV || axis.deltaV > maxDeltaV {
			return nil, fieldError(axis.field, fmt.Errorf("%d is out of range: use %s", axis.deltaV, wantDeltaV))
		}
		w.unsigned(uint32(axis.deltaV+maxDeltaV), deltaVBits)
	}
	return &AdditionalData{OID: crashOID(), Data: w.data}, nil
}

// CrashData decodes a, which must have OID 8.1. What a later edition adds is ignored, and an
// impact location from a later edition reads as [ImpactUnknown].
func (a AdditionalData) CrashData() (CrashData, error) {
	if !slices.Equal(a.OID, crashOID()) {
		return CrashData{}, fieldError(fieldAdditional, fmt.Errorf("OID %s is not crash data, which has %s", a.OID, crashOID()))
	}
	r := bitReader{data: a.Data}
	ranged := func(field string, width, lowest, highest int) int {
		value := lowest + int(r.unsigned(field, width))
		if value > highest {
			r.fail(field, errors.New("is out of range"))
			return lowest
		}
		return value
	}

	// The additions of both sequences come after all that is read here, so their bits do not matter.
	c := CrashData{Impact: ImpactUnknown}
	r.flag(fieldAdditional)
	hasRollover := r.flag(fieldRollover)
	if later := r.flag(fieldImpact); later {
		r.skipSmallNumber(fieldImpact)
	} else {
		c.Impact = impacts()[ranged(fieldImpact, impactBits, 0, len(impacts())-1)]
	}
	if hasRollover {
		c.Rollover = new(r.flag(fieldRollover))
	}
	r.flag(fieldRangeLimit)
	c.RangeLimit = uint8(ranged(fieldRangeLimit, rangeLimitBits, minRangeLimit, maxDeltaV))
	c.DeltaVX = int16(ranged(fieldDeltaVX, deltaVBits, -maxDeltaV, maxDeltaV))
	c.DeltaVY = int16(ranged(fieldDeltaVY, deltaVBits, -maxDeltaV, maxDeltaV))
	if r.err != nil {
		return CrashData{}, r.err
	}
	return c, nil
}

// UnmarshalJSON replaces c with an object such as
//
//	{"impact": "front", "rollover": false, "range_limit": 125, "delta_v_x": -45, "delta_v_y": 10}
//
// Any key may be left out. One that is unknown or repeated, or a value of the wrong type or out of
// range, is an error that names it.
func (c *CrashData) UnmarshalJSON(data []byte) error {
	if isNull(data) {
		return nil // the convention of encoding/json
	}
	var out CrashData
	var rollover, hasRollover bool
	err := readObject(data, []member{
		{fieldImpact, text(&out.Impact, parseImpact, `a location in quotes, such as "front"`)},
		{fieldRollover, noting(&hasRollover, boolean(&rollover))},
		{fieldRangeLimit, integer(&out.RangeLimit, minRangeLimit, maxDeltaV, wantRangeLimit)},
		{fieldDeltaVX, integer(&out.DeltaVX, -maxDeltaV, maxDeltaV, wantDeltaV)},
		{fieldDeltaVY, integer(&out.DeltaVY, -maxDeltaV, maxDeltaV, wantDeltaV)},
	})
	if err != nil {
		return fmt.Errorf("crash data %w", err)
	}
	if hasRollover {
		out.Rollover = &rollover
	}
	*c = out
	return nil
}
