package uri

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestParse(t *testing.T) {
	for text, want := range map[string]URI{
		"\tSIP:Psap@Example.net:5060;transport=tcp\r\n": "sip:Psap@Example.net:5060;transport=tcp",
		"sips:127.0.0.1":                        "sips:127.0.0.1",
		"sip:a@[2001:db8::1]:5060":              "sip:a@[2001:db8::1]:5060",
		"sip:[::1]":                             "sip:[::1]",
		"sip:1;phone-context=a.b@h;user=phone":  "sip:1;phone-context=a.b@h;user=phone",
		"tel:+49-30-(123)":                      "tel:+49-30-(123)",
		"tel:*100#;phone-context=example.net":   "tel:*100%23;phone-context=example.net",
		"tel:112":                               "tel:112",
		"URN:SERVICE:SOS.ECALL.MANUAL":          ECallManual,
		"urn:gsma:imei:49015420-323751-0;svn=1": "urn:gsma:imei:49015420-323751-0;svn=1",
		string(Anonymous):                       Anonymous,
	} {
		got, err := Parse(text)
		assert.NoError(t, err, text)
		assert.Equal(t, want, got)
	}
}

func TestParseRejects(t *testing.T) {
	for text, want := range map[string]string{
		"":                                "not a URI",
		"http://example.net":              "not a URI",
		"sip:a@b\r\nRoute: <sip:c>":       `"\r" is not allowed`,
		"sip:a@b SIP/2.0":                 `" " is not allowed`,
		"sip:a@b>;tag=1":                  `">" is not allowed`,
		`sip:"a"@b`:                       "is not allowed",
		"sip:a@b?Subject=x":               `"?" is not allowed`,
		"sip:ä@b":                         "is not allowed",
		"sip:a%0d%0a@b":                   "escaped control character",
		"sip:a%4@b":                       "two hex digits",
		"sip:":                            "the host",
		"sip:a@":                          "the host",
		"sip:@b":                          "user@host",
		"sip:a@b@c":                       "user@host",
		"sip:a@b:65536":                   "the port",
		"sip:a@2001:db8::1":               "[brackets]",
		"sip:a@[1.2.3.4]":                 "the host",
		"tel:":                            "write + and digits",
		"tel:+":                           "write + and digits",
		"tel:+49*1":                       "write + and digits",
		"tel:12,3":                        "write + and digits",
		"urn:service:":                    "write it like",
		"urn:service:sos.":                "write it like",
		"urn:service:sos;x":               "write it like",
		"urn:service:%73os":               "write it like",
		"urn:x":                           "write it like",
		"sip:" + strings.Repeat("a", 600): "too long",
	} {
		_, err := Parse(text)
		if assert.ErrorContains(t, err, want, text) {
			assert.NotContains(t, err.Error(), "\n")
		}
	}
}

func TestParseDoesNotRepeatAPassword(t *testing.T) {
	_, err := Parse("sip:car:hunter2@example.net")
	require.ErrorContains(t, err, "password")
	assert.NotContains(t, err.Error(), "hunter2")
}

func TestIsEmergency(t *testing.T) {
	for u, want := range map[URI]bool{
		SOS: true, ECallAutomatic: true, ECallManual: true, "URN:service:SOS.gas": true,
		ECallTest: false, "urn:service:sosa": false, "sip:sos@example.net": false, "tel:112": false, "": false,
	} {
		assert.Equal(t, want, u.IsEmergency(), u)
	}
}

func TestURINumber(t *testing.T) {
	for u, want := range map[URI]string{
		"tel:+49-30-1;ext=4":         "+49301",
		"tel:+49(0)30":               "+49030",
		"tel:*1%23;phone-context=a":  "*1#",
		"sip:%31%312@example.net":    "112",
		"SIPS:112;phone-context=a@b": "112",
		"sip:psap@example.net":       "",
		"sip:1p@example.net":         "",
		"sip:127.0.0.1":              "",
		SOS:                          "",
	} {
		n, ok := u.Number()
		assert.Equal(t, want, n.Digits, u)
		assert.Equal(t, want != "", ok, u)
	}
}

func TestParseNumber(t *testing.T) {
	for text, want := range map[string]Number{
		"112":                       {Digits: "112"},
		" 1 1 2\n":                  {Digits: "112"},
		"+1 (202) 555-0100":         {Digits: "+12025550100"},
		"+49 (0) 30 / 12.34":        {Digits: "+49301234"},
		"(+49) (0)30 1":             {Digits: "+49301"},
		"(0)30 1":                   {Digits: "0301"},
		"\u202a+49\u00a030–1\u202c": {Digits: "+49301"},
		"１１９":                       {Digits: "119"},
		"*21#":                      {Digits: "*21#"},
		"123p45P6#":                 {Digits: "123", DTMF: "45,6#"},
		"123,,4":                    {Digits: "123", DTMF: ",4"},
	} {
		got, err := ParseNumber(text)
		assert.NoError(t, err, text)
		assert.Equal(t, want, got, text)
	}
	for _, text := range []string{"", "+", "--", ",1", "1+2", "++1", "11x", "1;ATH", "1\r2", "1,+", strings.Repeat("1", 81)} {
		_, err := ParseNumber(text)
		assert.Error(t, err, text)
	}
}

func TestTel(t *testing.T) {
	for _, c := range []struct {
		number  Number
		context string
		want    URI
	}{
		{Number{Digits: "+4930", DTMF: "1"}, "", "tel:+4930"},
		{Number{Digits: "030", DTMF: "1"}, "example.net", "tel:030;phone-context=example.net"},
		{Number{Digits: "#*1#"}, "+49", "tel:%23*1%23;phone-context=+49"},
		{Number{Digits: "030"}, "", ""},
		{Number{Digits: "030"}, "a;b=c", ""},
		{Number{Digits: "+49#"}, "a", ""},
		{Number{Digits: "1;x=y"}, "a", ""},
		{Number{}, "a", ""},
	} {
		got, err := c.number.Tel(c.context)
		assert.Equal(t, c.want, got)
		assert.Equal(t, c.want == "", err != nil, c)
	}
}

func TestCategory(t *testing.T) {
	for _, c := range []struct {
		category Category
		name     string
		urn      URI
	}{
		{0x00, "general", "urn:service:sos"},
		{0x01, "police", "urn:service:sos.police"},
		{0x02, "ambulance", "urn:service:sos.ambulance"},
		{0x04, "fire", "urn:service:sos.fire"},
		{0x08, "marine", "urn:service:sos.marine"},
		{0x10, "mountain", "urn:service:sos.mountain"},
		{0x20, "ecall.manual", ECallManual},
		{0x40, "ecall.automatic", ECallAutomatic},
		{0x06, "ambulance+fire", "urn:service:sos"},
		{0x81, "police+spare", "urn:service:sos"},
	} {
		assert.Equal(t, c.name, c.category.String())
		assert.Equal(t, c.urn, c.category.URN())
		if c.urn != SOS {
			assert.Equal(t, c.category, c.urn.Category())
		}
	}
	assert.Zero(t, URI("urn:service:sos.firework").Category())
	assert.Zero(t, ECallTest.Category())
}

func TestParseCategory(t *testing.T) {
	for text, want := range map[string]Category{
		"Police": CategoryPolice, "fire brigade": CategoryFire, "marine-guard": CategoryMarine, "MOUNTAIN_RESCUE": CategoryMountain,
		"ambulance, fire": CategoryAmbulance | CategoryFire, "sos": 0,
	} {
		got, err := ParseCategory(text)
		assert.NoError(t, err)
		assert.Equal(t, want, got, text)
	}
	for _, text := range []string{"", "pizza", "police+", "ecall.manual"} {
		_, err := ParseCategory(text)
		assert.ErrorContains(t, err, "not an emergency type", text)
	}
}

func TestIdentify(t *testing.T) {
	with := EmergencyNumbers{
		CardPresent: true,
		Card:        map[string]Category{"144": CategoryAmbulance, "118": CategoryMarine, "122": CategoryFire, "911": CategoryPolice, "7": 0xE1},
		Network:     map[string]Category{"118": CategoryAmbulance, "122": 0, "15": 0},
	}
	without := with
	without.CardPresent = false
	for _, c := range []struct {
		numbers  EmergencyNumbers
		digits   string
		source   Source
		category Category
	}{
		{with, "112", SourceAlways, 0}, {without, "112", SourceAlways, 0}, {without, "911", SourceAlways, 0},
		{with, "911", SourceCard, CategoryPolice}, {with, "144", SourceCard, CategoryAmbulance}, {without, "144", SourceNone, 0},
		{with, "15", SourceNetwork, 0}, {without, "15", SourceNone, 0},
		{with, "118", SourceNetwork, CategoryAmbulance}, {with, "122", SourceCard, CategoryFire},
		{with, "7", SourceCard, CategoryPolice},
		{with, "1120", SourceNone, 0}, {with, "11", SourceNone, 0}, {with, "", SourceNone, 0},
	} {
		source, category := c.numbers.Identify(c.digits)
		assert.Equal(t, c.source, source, c.digits)
		assert.Equal(t, c.category, category, c.digits)
	}
	for _, digits := range []string{"000", "08", "110", "999", "118", "119"} {
		source, _ := EmergencyNumbers{}.Identify(digits)
		assert.Equal(t, SourceNoCard, source, digits)
		source, _ = EmergencyNumbers{CardPresent: true}.Identify(digits)
		assert.Equal(t, SourceNone, source, digits)
	}
}

func TestInstanceID(t *testing.T) {
	for _, imei := range []string{"49015420323751", "490154203237518", "4901542032375142", " 490154/20/323751/8\r\n"} {
		got, err := InstanceID(imei)
		assert.NoError(t, err)
		assert.Equal(t, "urn:gsma:imei:49015420-323751-0", got)
	}
	for _, imei := range []string{"", "4901542032375", "49015420323751421", "4901542032375x"} {
		_, err := InstanceID(imei)
		assert.ErrorContains(t, err, "14, 15 or 16 digits")
	}
}

func TestHomeDomain(t *testing.T) {
	got, err := HomeDomain("310150123456789", 3)
	require.NoError(t, err)
	assert.Equal(t, "ims.mnc150.mcc310.3gppnetwork.org", got)
	_, err = HomeDomain("31015", 2)
	assert.Error(t, err)
	_, err = HomeDomain("310150123456789", 4)
	assert.Error(t, err)
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{"sip:a@[::1]:5;x=y", "tel:*1#;phone-context=a", "urn:service:sos.fire", "sip:%31@b"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		u, err := Parse(text)
		if err != nil {
			return
		}
		require.Regexp(t, `^(sips?|tel|urn):[!-~]+$`, string(u))
		require.False(t, strings.ContainsAny(string(u), `<>"?#\`))
		again, err := Parse(string(u))
		require.NoError(t, err)
		require.Equal(t, u, again)
	})
}

func FuzzParseNumber(f *testing.F) {
	for _, seed := range []string{"+49 (0)30 1-2", "*1#p2,3", "police", "49-015420-323751-8"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if id, err := InstanceID(text); err == nil {
			require.Regexp(t, `^urn:gsma:imei:\d{8}-\d{6}-0$`, id)
		}
		if category, err := ParseCategory(text); err == nil {
			require.Zero(t, category&^dialable)
		}
		n, err := ParseNumber(text)
		if err != nil {
			return
		}
		again, err := ParseNumber(n.String())
		require.NoError(t, err)
		require.Equal(t, n, again)
		if tel, err := n.Tel("example.net"); err == nil {
			back, _ := tel.Number()
			require.Equal(t, Number{Digits: n.Digits}, back)
		}
	})
}
