package msdbody

import (
	"bytes"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// A forgery is the message of [New] as a string of bits, to be edited into what no encoder writes.
// Its offsets are those of version 3 without propulsion.
type forgery string

const (
	atAdditional     = 1
	atVehicleType    = 15
	atVIN            = 21
	atDirection      = 227
	atEndOfMessage   = 275
	oneEmptyAddition = "0 000000 1 00000000"
)

func forge() forgery {
	l, _ := layoutOf(3)
	return forgery(bitsOf(New().message(l)...)[:atEndOfMessage])
}

func bitsOf(data ...byte) string {
	r := bitReader{data: data}
	var b strings.Builder
	for r.bitsLeft() > 0 {
		b.WriteByte('0' + byte(r.unsigned("", 1)))
	}
	return b.String()
}

func (f forgery) replace(at, width int, bits string) forgery {
	return f[:at] + forgery(strings.ReplaceAll(bits, " ", "")) + f[at+width:]
}

func (f forgery) add(bits string) forgery { return f.replace(len(f), 0, bits) }

func (f forgery) withAdditional(data ...byte) forgery {
	return f.replace(atAdditional, 1, "1").add(bitsOf(data...))
}

func (f forgery) wire() []byte {
	var message, w bitWriter
	for _, bit := range f {
		message.flag(bit == '1')
	}
	w.unsigned(3, 8)
	w.octets(message.data)
	return w.data
}

func TestDecodeSkipsLaterEditions(t *testing.T) {
	want, err := Decode(encode(t, New()))
	require.NoError(t, err)
	laterType := want
	laterType.VehicleType = VehicleUnknown

	for name, c := range map[string]struct {
		forgery forgery
		want    MSD
	}{
		"vehicle type":      {forge().replace(atVehicleType, 6, "1 0 000011"), laterType},
		"65th vehicle type": {forge().replace(atVehicleType, 6, "1 1"+bitsOf(1, 64)), laterType},
		"message additions": {forge().replace(0, 1, "1").add("0 000001 01" + bitsOf(2, 0xCA, 0xFE)), want},
		"65 slots":          {forge().replace(2, 1, "1").add("1" + bitsOf(65) + strings.Repeat("0", 64) + "1" + bitsOf(1, 0xFF)), want},
		"both at once":      {forge().replace(0, 3, "101").add(oneEmptyAddition + oneEmptyAddition), want},
	} {
		got, err := Decode(c.forgery.wire())
		require.NoError(t, err, name)
		assert.Equal(t, c.want, got, name)
	}
}

func TestDecodeKeepsAnMSDWithAMeaninglessDirection(t *testing.T) {
	m, err := Decode(forge().replace(atDirection, 8, bitsOf(200)).wire())
	require.NoError(t, err)
	_, known := m.Heading()
	assert.False(t, known)
	assert.EqualValues(t, 200, m.Direction)
}

func TestDecodeNamesTheField(t *testing.T) {
	hugeArc := append(append([]byte{10}, bytes.Repeat([]byte{0x82}, 9)...), 0, 0)
	for want, wire := range map[string][]byte{
		"is empty":                        nil,
		"version: the first byte is 0x30": []byte("0324"),
		"version: the first byte is 0x00": make([]byte, MaxSize),
		"length: the data ends too soon: there are 20 of 37 bytes": forge().wire()[:20],
		"length: makes the MSD 141 bytes long":                     append([]byte{3, 0x80, 138}, make([]byte, 138)...),
		"length: the length starts a fragment":                     {3, 0xC1, 0},
		"vehicle_type: the index is 23":                            forge().replace(atVehicleType, 6, "0 10111").wire(),
		"vin: character 2 has the index 33":                        forge().replace(atVIN+6, 6, "100001").wire(),
		"direction: the data ends too soon":                        append(forge()[:atDirection].wire(), 0, 0, 0, 0, 0, 0, 0),
		"extensions: the data ends too soon":                       forge().replace(0, 1, "1").add("0 000000 1" + bitsOf(9, 1)).wire(),
		"additional: the oid has no arcs":                          forge().withAdditional(0, 0).wire(),
		"additional: the oid ends in the middle":                   forge().withAdditional(1, 0x81, 0).wire(),
		"additional: the oid has an arc that starts with padding":  forge().withAdditional(2, 0x80, 1, 0).wire(),
		"additional: the oid has an arc of more than 64 bits":      forge().withAdditional(hugeArc...).wire(),
		"additional: the data ends too soon: the length is 5":      forge().withAdditional(1, 1, 5, 0).wire(),
	} {
		_, err := Decode(wire)
		assert.ErrorContains(t, err, "MSD "+want)
	}
}

func FuzzDecode(f *testing.F) {
	for _, v := range readVectors(f, generatedVectors) {
		f.Add(unhex(f, v.Hex))
	}
	f.Add(append([]byte{1}, make([]byte, 40)...))
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := Decode(data)
		if err != nil {
			requireOneLine(t, err)
			return
		}
		require.NotContains(t, m.String(), "\n")
		if wire, err := m.Encode(); err == nil {
			require.LessOrEqual(t, len(wire), len(data))
			again, err := Decode(wire)
			require.NoError(t, err)
			require.Equal(t, m, again)
		}
	})
}
