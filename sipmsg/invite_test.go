package sipmsg_test

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ecall-ua/ecall-ua/msdbody"
	"github.com/ecall-ua/ecall-ua/sipmsg"
	"github.com/ecall-ua/ecall-ua/uri"
)

func eCall(msd []byte) *sipmsg.Message {
	return sipmsg.Invite{
		Target: uri.ECallAutomatic, From: "sip:a&b@ims.test", Contact: "sip:192.0.2.1", SDP: []byte(sdp), MSD: sipmsg.NewMSDPart(msd),
		Location: msdbody.Fix{Latitude: 48.13743, Longitude: -11.5, Accuracy: 11.2, Time: time.Unix(1767225600, 0)},
	}.Message()
}

func TestInviteBodyByteForByte(t *testing.T) {
	m := eCall([]byte("\x03part1"))
	location, _ := sipmsg.SplitAddress(m.Header.Get("Geolocation"))
	want := "--part2\r\nContent-Type: application/sdp\r\n\r\n" + sdp + "\r\n" +
		"--part2\r\nContent-Type: application/pidf+xml\r\nContent-ID: <" + strings.TrimPrefix(string(location), "cid:") + ">\r\n" +
		"Content-Disposition: by-reference;handling=optional\r\n\r\n" +
		`<?xml version="1.0"?><presence xmlns="urn:ietf:params:xml:ns:pidf" entity="sip:a&amp;b@ims.test">` +
		`<tuple id="v"><status><geopriv xmlns="urn:ietf:params:xml:ns:pidf:geopriv10"><location-info>` +
		`<Circle xmlns="http://www.opengis.net/pidflo/1.0" xmlns:gml="http://www.opengis.net/gml" srsName="urn:ogc:def:crs:EPSG::4326">` +
		`<gml:pos>48.13743 -11.5</gml:pos><radius uom="urn:ogc:def:uom:EPSG::9001">12</radius></Circle>` +
		`</location-info><usage-rules/></geopriv></status><timestamp>2026-01-01T00:00:00Z</timestamp></tuple></presence>` + "\r\n" +
		"--part2\r\nContent-Type: application/EmergencyCallData.eCall.MSD\r\nContent-ID: <" + sipmsg.Read(m).MSD.ID + ">\r\n" +
		"Content-Disposition: by-reference;handling=optional\r\nContent-Transfer-Encoding: binary\r\n\r\n\x03part1\r\n" +
		"--part2--\r\n"
	assert.Equal(t, want, string(m.Body))
}

func BenchmarkInvite(b *testing.B) {
	b.ReportAllocs()
	for b.Loop() {
		msd, err := msdbody.New().Encode()
		require.NoError(b, err)
		eCall(msd)
	}
}
