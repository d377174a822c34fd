package msdbody

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
)

// OID is a relative object identifier: the arcs below the one that CEN holds for additional data.
type OID []uint64

// String returns the arcs with dots between them.
func (o OID) String() string {
	arcs := make([]string, len(o))
	for i, arc := range o {
		arcs[i] = strconv.FormatUint(arc, 10)
	}
	return strings.Join(arcs, ".")
}

// ParseOID reads arcs with dots between them, such as "8.1".
func ParseOID(s string) (OID, error) {
	var oid OID
	for digits := range strings.SplitSeq(strings.TrimSpace(s), ".") {
		arc, err := strconv.ParseUint(digits, 10, 64)
		if err != nil {
			return nil, fmt.Errorf("%.40q is not an OID: use numbers with dots between them, such as 8.1", s)
		}
		oid = append(oid, arc)
	}
	return oid, nil
}

// encode writes each arc in base 128, with the top bit set on all but its last byte. Unlike an
// absolute identifier, a relative one does not merge its first two arcs (X.690, 8.20).
func (o OID) encode() []byte {
	var out []byte
	for _, arc := range o {
		for shift := 63; shift > 0; shift -= 7 {
			if arc>>shift != 0 {
				out = append(out, byte(arc>>shift)|0x80)
			}
		}
		out = append(out, byte(arc)&0x7F)
	}
	return out
}

func decodeOID(data []byte) (OID, error) {
	if len(data) == 0 {
		return nil, errors.New("has no arcs")
	}
	if data[len(data)-1]&0x80 != 0 {
		return nil, errors.New("ends in the middle of an arc")
	}
	var oid OID
	var arc uint64
	for _, b := range data {
		if arc == 0 && b == 0x80 {
			return nil, errors.New("has an arc that starts with padding")
		}
		if arc > math.MaxUint64>>7 {
			return nil, errors.New("has an arc of more than 64 bits")
		}
		arc = arc<<7 | uint64(b&0x7F)
		if b&0x80 == 0 {
			oid, arc = append(oid, arc), 0
		}
	}
	return oid, nil
}
