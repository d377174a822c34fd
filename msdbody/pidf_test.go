package msdbody

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestEncodePIDFPutsEachElementInItsNamespace(t *testing.T) {
	const entity = `sip:"a"&<b>@example.net`
	taken := time.Date(2026, 1, 2, 4, 4, 5, 6, time.FixedZone("", 3600))
	document, err := EncodePIDF(entity, Fix{Latitude: -33.9, Longitude: 1e-7, Accuracy: 4.2, Time: taken})
	require.NoError(t, err)

	e, err := parseXML(document, "presence")
	require.NoError(t, err)
	assert.Equal(t, entity, e.attribute("entity"))
	var elements []string
	for queue := []*element{e}; len(queue) > 0; queue = append(queue[1:], queue[0].children...) {
		elements = append(elements, fmt.Sprintf("%s %s=%s", queue[0].Name.Space, queue[0].Name.Local, queue[0].text))
	}
	assert.Equal(t, []string{
		"urn:ietf:params:xml:ns:pidf presence=",
		"urn:ietf:params:xml:ns:pidf tuple=",
		"urn:ietf:params:xml:ns:pidf status=",
		"urn:ietf:params:xml:ns:pidf timestamp=2026-01-02T03:04:05Z",
		"urn:ietf:params:xml:ns:pidf:geopriv10 geopriv=",
		"urn:ietf:params:xml:ns:pidf:geopriv10 location-info=",
		"urn:ietf:params:xml:ns:pidf:geopriv10 usage-rules=",
		"http://www.opengis.net/pidflo/1.0 Circle=",
		"http://www.opengis.net/gml pos=-33.9 0.0000001",
		"http://www.opengis.net/pidflo/1.0 radius=5",
	}, elements)
}

func TestEncodePIDFPoint(t *testing.T) {
	for _, accuracy := range []float64{0, -1, math.NaN()} {
		document, err := EncodePIDF("", Fix{Latitude: 48.1, Longitude: 11.5, Accuracy: accuracy})
		require.NoError(t, err)
		assert.Equal(t, `<?xml version="1.0"?><presence xmlns="urn:ietf:params:xml:ns:pidf" entity="pres:anonymous@anonymous.invalid">`+
			`<tuple id="v"><status><geopriv xmlns="urn:ietf:params:xml:ns:pidf:geopriv10"><location-info>`+
			`<gml:Point xmlns:gml="http://www.opengis.net/gml" srsName="urn:ogc:def:crs:EPSG::4326"><gml:pos>48.1 11.5</gml:pos></gml:Point>`+
			`</location-info><usage-rules/></geopriv></status></tuple></presence>`, string(document))
	}
}

func TestEncodePIDFNeedsAPosition(t *testing.T) {
	for _, fix := range []Fix{{}, {Latitude: math.NaN(), Longitude: 1}, {Latitude: 91}} {
		_, err := EncodePIDF("sip:a@b", fix)
		assert.ErrorContains(t, err, "is not a position")
	}
}

func device(location string) []byte {
	return []byte(`<presence xmlns="` + pidfNamespace + `" xmlns:dm="` + pidfNamespace + `:data-model" xmlns:gp="` + geoprivNamespace +
		`" xmlns:g="` + gmlNamespace + `" xmlns:s="` + shapeNamespace + `" entity="pres:a@b"><tuple id="t"><status/></tuple>
		<dm:device id="d"><gp:geopriv><gp:location-info>` + location + `</gp:location-info></gp:geopriv>
		<dm:timestamp> 2026-01-02T04:04:05+01:00 </dm:timestamp></dm:device></presence>`)
}

func TestParsePIDFShapes(t *testing.T) {
	for location, accuracy := range map[string]float64{
		"<g:location><g:Point><g:pos>\n-1.5\t2.25 </g:pos></g:Point></g:location>":                               0,
		`<g:Point srsName="urn:ogc:def:crs:EPSG::4979"><g:pos>-1.5 2.25 300</g:pos></g:Point>`:                   0,
		`<civic/><s:Circle><g:pos>-1.5 2.25</g:pos><s:radius uom="` + metres + `"> 8.5 </s:radius></s:Circle>`:   8.5,
		`<s:Circle><g:pos>-1.5 2.25</g:pos><s:radius uom="feet">8.5</s:radius></s:Circle>`:                       0,
		`<s:Sphere><g:pos>-1.5 2.25 3</g:pos><s:radius>NaN</s:radius></s:Sphere>`:                                0,
		`<s:Ellipse><g:pos>-1.5 2.25</g:pos><s:semiMajorAxis>30</s:semiMajorAxis><s:semiMinorAxis/></s:Ellipse>`: 30,
	} {
		fix, err := ParsePIDF(device(location))
		require.NoError(t, err, location)
		assert.Equal(t, Fix{Latitude: -1.5, Longitude: 2.25, Accuracy: accuracy, Time: time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC)}, fix, location)
	}
}

func TestParsePIDFRejects(t *testing.T) {
	for location, want := range map[string]string{
		`<g:Polygon><g:pos>1 2</g:pos></g:Polygon>`: "there is no point",
		`<s:ArcBand><g:pos>1 2</g:pos></s:ArcBand>`: "there is no point",
		`<g:Point><g:pos>1,5 2,5</g:pos></g:Point>`: `"1,5 2,5" is not a latitude and a longitude`,
		`<g:Point><g:pos>100 2</g:pos></g:Point>`:   "is not a latitude",
		`<g:Point/>`: "is not a latitude",
		`<g:Point srsName="EPSG::25832"><g:pos>1 2</g:pos></g:Point>`: "is not WGS 84",
		`<g:Point>`: "syntax error",
	} {
		fix, err := ParsePIDF(device(location))
		assert.ErrorContains(t, err, want)
		assert.Zero(t, fix)
	}
}

func TestRandomFixesSurvivePIDF(t *testing.T) {
	r := rand.New(rand.NewPCG(5491, 1))
	for range 300 {
		fix := Fix{
			Latitude: 180*r.Float64() - 90, Longitude: 360*r.Float64() - 180,
			Accuracy: max(0, 200*r.Float64()-100), Time: time.Unix(r.Int64N(1<<32), 0).UTC(),
		}
		document, err := EncodePIDF("sip:car@example.net", fix)
		require.NoError(t, err)
		got, err := ParsePIDF(document)
		require.NoError(t, err)
		require.InDelta(t, fix.Latitude, got.Latitude, 1e-7)
		require.InDelta(t, fix.Longitude, got.Longitude, 1e-7)
		require.Equal(t, math.Ceil(fix.Accuracy), got.Accuracy)
		require.Equal(t, fix.Time, got.Time)
	}
}

func FuzzParsePIDF(f *testing.F) {
	f.Add(device(`<s:Circle srsName="` + wgs84 + `"><g:pos>-1.5 2.25</g:pos><s:radius>8.5</s:radius></s:Circle>`))
	f.Fuzz(func(t *testing.T, data []byte) {
		fix, err := ParsePIDF(data)
		if err != nil {
			requireOneLine(t, err)
			return
		}
		require.True(t, fix.HasPosition())
		require.True(t, fix.Accuracy >= 0 && fix.Accuracy <= maxRadius)
	})
}
