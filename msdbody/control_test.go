package msdbody

import (
	"encoding/binary"
	"math/rand/v2"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func block(children string) string {
	return "<" + controlRoot + ` xmlns="` + controlNamespace + `">` + children + "</" + controlRoot + ">"
}

func TestParseControlAcceptsOddities(t *testing.T) {
	const ack = `<ack received="true" ref="m1@car"/>`
	var wide []byte
	for _, unit := range utf16.Encode([]rune("\uFEFF" + `<?xml version="1.0" encoding="UTF-16"?>` + block(ack))) {
		wide = binary.LittleEndian.AppendUint16(wide, unit)
	}
	for name, document := range map[string]string{
		"plain":            block(ack),
		"byte-order mark":  "\uFEFF" + `<?xml version="1.0" encoding="utf-8"?>` + block(ack),
		"blank lines":      "\r\n <?xml version='1.0'?>\r\n<!-- c -->" + block("\r\n\t"+ack+"\r\n") + "\r\n\x00",
		"US-ASCII":         `<?xml version="1.0" encoding="US-ASCII"?>` + block(ack),
		"ISO-8859-1":       `<?xml version="1.0" encoding="iso-8859-1"?>` + block("<note>M\xfcnchen</note>"+ack),
		"UTF-16":           string(wide),
		"no namespace":     "<" + controlRoot + ">" + ack + "</" + controlRoot + ">",
		"prefix":           `<c:EmergencyCallData.Control xmlns:c="` + controlNamespace + `"><c:ack c:received="true" ref="m1@car"/></c:EmergencyCallData.Control>`,
		"prefix on root":   `<c:EmergencyCallData.control xmlns:c="` + controlNamespace + `">` + ack + `</c:EmergencyCallData.control>`,
		"boolean as digit": block(`<ack received=" 1 " ref="m1@car"></ack>`),
		"brackets":         block(`<ack received="true" ref="&lt;m1@car&gt;"/>`),
		"cid":              block(`<ack received="true" ref="&lt;CID:m1@car>"/>`),
		"extensions":       block(`<x:ack xmlns:x="urn:x" ref="no"/><new>` + ack + `</new><ack xmlns:x="urn:x" x:received="false" received="true" more="1" ref="m1@car"><new/></ack>`),
		"capabilities":     block(`<capabilities><request action="send-data" supported-datatypes="VEDS"/></capabilities>` + ack),
	} {
		c, err := ParseControl([]byte(document))
		require.NoError(t, err, name)
		assert.Equal(t, Control{Acks: []Ack{{Ref: "m1@car", Received: ReceivedTrue}}}, c, name)
	}
}

func TestParseControlConvertsLatin1(t *testing.T) {
	c, err := ParseControl([]byte(`<?xml version="1.0" encoding="ISO-8859-1"?>` + block("<ack><actionResult details='d\xe9g\xe2t'/></ack>")))
	require.NoError(t, err)
	assert.Equal(t, "dégât", c.Acks[0].Results[0].Details)
}

func TestOnlyATrueReceiptConfirms(t *testing.T) {
	for attribute, want := range map[string]Receipt{
		`received="false"`: ReceivedFalse, `received="0"`: ReceivedFalse, `received="yes"`: ReceivedUnstated, ``: ReceivedUnstated,
	} {
		c, err := ParseControl([]byte(block(`<ack ref="a" ` + attribute + `/>`)))
		require.NoError(t, err)
		assert.Equal(t, want, c.Acks[0].Received, attribute)
	}
}

func TestWantsMSD(t *testing.T) {
	c, err := ParseControl([]byte(block(`
		<request action="send-data" datatype="eCall.MSD"/>
		<request datatype="emergencycalldata.ecall.msd" action=" Send-Data "/>
		<request action="send-data" datatype="VEDS"/>
		<request action="send-data"/>
		<request action="msg-dynamic" datatype="eCall.MSD"><text>Help is coming</text></request>`)))
	require.NoError(t, err)
	var wanted []bool
	for _, r := range c.Requests {
		wanted = append(wanted, r.WantsMSD())
	}
	assert.Equal(t, []bool{true, true, false, false, false}, wanted)
}

func TestParseControlRejects(t *testing.T) {
	for want, document := range map[string]string{
		"there is no <EmergencyCallData.Control>": " ",
		"the root element is <presence>":          "<presence/>",
		"unexpected EOF":                          "<" + controlRoot + `><ack received="true" ref="a"/>`,
		"nested more than 32 deep":                block(strings.Repeat("<a>", 32) + strings.Repeat("</a>", 32)),
		"over the limit of 65536":                 block(strings.Repeat(" ", maxXMLSize)),
		"entity &e;":                              `<!DOCTYPE x [<!ENTITY e "a">]>` + block(`<ack ref="&e;"/>`),
		"cut off":                                 "\xff\xfe<",
	} {
		c, err := ParseControl([]byte(document))
		assert.ErrorContains(t, err, want)
		assert.Zero(t, c)
	}
}

func TestParseControlQuotesOnlyInShort(t *testing.T) {
	long := strings.Repeat("x", 5000)
	for _, text := range []string{
		"<" + long + "\xff>", "<EmergencyCallData.Control><" + long + "></a>", "<EmergencyCallData.Control>&" + long + ";",
		`<?xml version="` + long + `"?>`,
	} {
		_, err := ParseControl([]byte(text))
		require.Error(t, err)
		assert.Less(t, len(err.Error()), 300)
	}
}

func TestAFailureAlwaysHasAReason(t *testing.T) {
	c := Control{Acks: []Ack{{Ref: "<r@psap>", Results: []ActionResult{{Action: "honk"}}}}}
	assert.Equal(t, xmlDeclaration+block(`<ack ref="r@psap"><actionResult action="honk" success="false" reason="unable"/></ack>`), string(c.Encode()))
}

func TestRandomControlBlocksRoundTrip(t *testing.T) {
	r := rand.New(rand.NewPCG(8147, 1))
	word := func() string {
		awkward := []string{"<", ">", "&", `"`, "'", "\n", "\r", "\t", " ", "é", "]]>", "&amp;", `"/><ack ref="x`}
		return "a" + awkward[r.IntN(len(awkward))] + awkward[r.IntN(len(awkward))] + "z"
	}
	for range 300 {
		var c Control
		for range r.IntN(3) {
			ack := Ack{Ref: word(), Received: Receipt(r.IntN(3))}
			for range r.IntN(3) {
				ack.Results = append(ack.Results, ActionResult{word(), r.IntN(2) == 0, Reason(word()), word()})
			}
			c.Acks = append(c.Acks, ack)
		}
		for range r.IntN(3) {
			c.Requests = append(c.Requests, Request{word(), word()})
		}
		got, err := ParseControl(c.Encode())
		require.NoError(t, err)
		require.Equal(t, c, got)
	}
}

func FuzzParseControl(f *testing.F) {
	f.Add([]byte(block(`<ack received="1" ref="cid:a@b"><actionResult action="honk" success="0" reason="damaged"/></ack>`)))
	f.Add([]byte(`<?xml version="1.0" encoding="latin1"?>` + block(`<request action="send-data" datatype="eCall.MSD"/>`)))
	f.Fuzz(func(t *testing.T, data []byte) {
		c, err := ParseControl(data)
		if err != nil {
			requireOneLine(t, err)
			return
		}
		if encoded := c.Encode(); len(encoded) <= maxXMLSize {
			again, err := ParseControl(encoded)
			require.NoError(t, err)
			require.Equal(t, c.Requests, again.Requests)
			require.Len(t, again.Acks, len(c.Acks))
		}
	})
}
