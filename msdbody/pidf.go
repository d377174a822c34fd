package msdbody

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
)

const (
	pidfNamespace    = "urn:ietf:params:xml:ns:pidf"
	geoprivNamespace = pidfNamespace + ":geopriv10"
	gmlNamespace     = "http://www.opengis.net/gml"
	shapeNamespace   = "http://www.opengis.net/pidflo/1.0"

	wgs84  = "urn:ogc:def:crs:EPSG::4326"
	metres = "urn:ogc:def:uom:EPSG::9001"

	anonymousEntity = "pres:anonymous@anonymous.invalid"
	maxRadius       = 20_000_000 // metres: a circle around the whole Earth
)

// EncodePIDF returns fix as a PIDF-LO (RFC 4119, RFC 5491), for a part of type [TypePIDF]: a circle
// if the accuracy is known, else a point, with the fix's time if it has one. The entity is the
// caller's URI; without one the document is anonymous. It fails only if fix has no position.
//
// The document has no white space and nothing else that is optional, because every byte brings
// the INVITE nearer to being fragmented.
func EncodePIDF(entity string, fix Fix) ([]byte, error) {
	if !fix.HasPosition() {
		return nil, fmt.Errorf("PIDF-LO: %v,%v is not a position", fix.Latitude, fix.Longitude)
	}
	const room = 576 // for the longest document, without its entity
	b := make([]byte, 0, room+len(entity))
	b = append(b, xmlDeclaration+`<presence xmlns="`+pidfNamespace+`"`...)
	b = appendAttribute(b, "entity", cmp.Or(entity, anonymousEntity))
	b = append(b, `><tuple id="v"><status><geopriv xmlns="`+geoprivNamespace+`"><location-info>`...)
	b = appendShape(b, fix)
	b = append(b, "</location-info><usage-rules/></geopriv></status>"...)
	if t := fix.Time.UTC(); t.Year() > 1 && t.Year() <= 9999 {
		b = append(b, "<timestamp>"...)
		b = t.AppendFormat(b, time.RFC3339)
		b = append(b, "</timestamp>"...)
	}
	return append(b, "</tuple></presence>"...), nil
}

func appendShape(b []byte, fix Fix) []byte {
	const frame = ` xmlns:gml="` + gmlNamespace + `" srsName="` + wgs84 + `">`
	if fix.Accuracy > 0 {
		b = append(b, `<Circle xmlns="`+shapeNamespace+`"`+frame...)
		b = appendPos(b, fix)
		b = append(b, `<radius uom="`+metres+`">`...)
		b = strconv.AppendInt(b, int64(math.Ceil(min(fix.Accuracy, maxRadius))), 10)
		return append(b, "</radius></Circle>"...)
	}
	b = append(b, "<gml:Point"+frame...)
	b = appendPos(b, fix)
	return append(b, "</gml:Point>"...)
}

// appendPos keeps seven decimals, about a centimetre, which is finer than the MSD's unit.
func appendPos(b []byte, fix Fix) []byte {
	b = append(b, "<gml:pos>"...)
	b = strconv.AppendFloat(b, math.Round(fix.Latitude*1e7)/1e7, 'f', -1, 64)
	b = append(b, ' ')
	b = strconv.AppendFloat(b, math.Round(fix.Longitude*1e7)/1e7, 'f', -1, 64)
	return append(b, "</gml:pos>"...)
}

// ParsePIDF returns the first position in a PIDF-LO of up to 64 KiB, with its accuracy and time
// where the document has them. It reads the shapes of RFC 5491 that are centred on the position:
// point, circle, ellipse, sphere and ellipsoid.
func ParsePIDF(data []byte) (Fix, error) {
	fix, err := readPresence(data)
	if err != nil {
		return Fix{}, fmt.Errorf("PIDF-LO: %w", err)
	}
	return fix, nil
}

func readPresence(data []byte) (Fix, error) {
	root, err := parseXML(data, "presence")
	if err != nil {
		return Fix{}, err
	}
	for _, holder := range root.children { // a tuple, a device or a person
		shape := findShape(holder)
		if shape == nil {
			continue
		}
		fix, err := readShape(shape)
		if err != nil {
			return Fix{}, err
		}
		if t, err := time.Parse(time.RFC3339, strings.TrimSpace(string(holder.child("timestamp").text))); err == nil {
			fix.Time = t.UTC()
		}
		return fix, nil
	}
	return Fix{}, errors.New("there is no point, circle, ellipse, sphere or ellipsoid")
}

func findShape(e *element) *element {
	if indexFold([]string{"Point", "Circle", "Ellipse", "Sphere", "Ellipsoid"}, e.Name.Local) >= 0 {
		return e
	}
	for _, child := range e.children {
		if shape := findShape(child); shape != nil {
			return shape
		}
	}
	return nil
}

func readShape(shape *element) (Fix, error) {
	// 4979 is WGS 84 with a height. Other systems have other axes or another datum.
	if srs := shape.attribute("srsName"); srs != "" && !strings.HasSuffix(srs, ":4326") && !strings.HasSuffix(srs, ":4979") {
		return Fix{}, fmt.Errorf("the reference system %.60q is not WGS 84", srs)
	}
	pos := string(shape.child("pos").text)
	var fix Fix
	if numbers := strings.Fields(pos); len(numbers) == 2 || len(numbers) == 3 {
		fix.Latitude, fix.Longitude = number(numbers[0]), number(numbers[1])
	}
	if !fix.HasPosition() {
		return Fix{}, fmt.Errorf("%.60q is not a latitude and a longitude", pos)
	}
	for _, name := range []string{"radius", "semiMajorAxis"} {
		e := shape.child(name)
		if size := number(string(e.text)); size > 0 && size <= maxRadius && cmp.Or(e.attribute("uom"), metres) == metres {
			fix.Accuracy = size
		}
	}
	return fix, nil
}

// number returns NaN, which is in no range, for anything but a number.
func number(s string) float64 {
	n, err := strconv.ParseFloat(strings.TrimSpace(s), 64)
	if err != nil {
		return math.NaN()
	}
	return n
}
