package at

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestBuild(t *testing.T) {
	for want, command := range map[string]Command{
		"ATD+4930*1#;":                    Build("ATD{number};", Number("+4930*1#")),
		`AT^SCFG="Call/Ecall/Msd","1A1B"`: Build(`AT^SCFG="Call/Ecall/Msd","{msd}"`, Hex([]byte{0x1A, 0x1B})),
		`AT+CRSM=192,7,,"7FFF"`:           Build(`AT+CRSM={},{},,"{}"`, Int(192), Int(7), Handle("7FFF")),
	} {
		require.NoError(t, command.Err())
		assert.Equal(t, want, command.text)
	}
	for _, text := range []string{"AT", "ATE0", "AT&D0", "ATS0=0", "at+cmee=1", "AT+CFUN=1", "AT+CFUN=1,0", "AT+CFUN?", "AT+CFUN=?", "AT+COPS=3,2", "AT+COPS?", "AT+COPS=?"} {
		assert.NoError(t, Build(text).Err(), text)
	}
}

func smuggled() []string {
	return []string{"\rATD112;", "\nATH", ";+CFUN=0", `"`, `",1,"`, "\x1a", "\x1b", "\b\b\b", "+++", "A/", "a/", "\x00", "\u0085", "\x8d", `\22`}
}

func TestNothingSmugglesACommand(t *testing.T) {
	for _, extra := range smuggled() {
		assert.Error(t, Build("ATD{};", Number("1"+extra)).Err(), "number %q", extra)
		assert.Error(t, Build("AT+CCHC={}", Handle("1"+extra)).Err(), "handle %q", extra)
		assert.Error(t, Build("AT+CMEE=1"+extra).Err(), "template %q", extra)
		if extra != `",1,"` { // in a profile, that is just three arguments
			assert.Error(t, Build(`AT+X="a`+extra+`"`).Err(), "string %q", extra)
		}
	}
	for _, text := range []string{"", "ATE0H", "ATE0+CHUP", "AT+CMEE=1+CHUP", "ATD112", "ATD1;H", "ATD1;D2;", "AT+X=" + strings.Repeat("1", maxCommand)} {
		assert.Error(t, Build(text).Err(), text)
	}
	assert.Error(t, Build("AT{}", Hex([]byte{0xA0})).Err(), "a value cannot name the command")
	assert.Error(t, Build("AT+X={}").Err())
	assert.Error(t, Build("AT+X").WithPayload(nil).Err())
	assert.Error(t, Command{}.Err())
}

func TestTheModemIsNeverTakenOffTheNetwork(t *testing.T) {
	for _, text := range []string{
		"AT+CFUN=0", "AT+CFUN=4", "at+cfun=00", `AT+CFUN="4"`, "AT+CFUN=", "AT+CFUN", "AT+CFUN=,1", "AT+CFUN=1,1", "AT+CFUN=+0",
		"AT+COPS=2", "AT+COPS=02,2", `at+cops="2"`, "AT+COPS=+2",
	} {
		assert.ErrorContains(t, Build(text).Err(), "off the network", text)
	}
	assert.Error(t, Build("AT+CFUN={}", Int(4)).Err())
}

func FuzzBuild(f *testing.F) {
	for _, extra := range smuggled() {
		f.Add("ATD{};", "112"+extra)
		f.Add(`AT+X="{}`+extra+`"`, "1")
	}
	f.Add(`AT+X=1,"{}"`, "12")
	f.Fuzz(func(t *testing.T, template, value string) {
		for _, v := range []Value{Number(value), Handle(value), Hex([]byte(value))} {
			c := Build(template, v)
			if c.Err() != nil {
				continue
			}
			body := c.text
			if c.Name() == "ATD" {
				body = strings.TrimSuffix(body, ";")
			}
			require.Regexp(t, `^(?i:AT)[ -:<-~]*$`, body)
			require.NotContains(t, body, "+++")
			require.NotContains(t, strings.ToUpper(body), "A/")
			require.Equal(t, strings.Count(template, `"`), strings.Count(body, `"`))
			require.Equal(t, strings.Count(template, ","), strings.Count(body, ","))
			require.Regexp(t, `^[0-9A-F]*$`, c.WithPayload([]byte(value)).payload)
		}
	})
}

func TestSplit(t *testing.T) {
	fields := Split(` 144 , "a,b",,"0F"`)
	assert.Equal(t, Fields{{"144", false}, {"a,b", true}, {"", false}, {"0F", true}}, fields)
	assert.Empty(t, fields.Text(9))
	_, ok := Split("2147483648").Int(0)
	assert.False(t, ok, "it would not fit a 32-bit int")
}

func TestRefusalCodes(t *testing.T) {
	for line, want := range map[string]Code{
		"ERROR": NoCode, "+CME ERROR: 14": SIMBusy, "+CME ERROR:10": SIMAbsent, "+CMS ERROR: 10": NoCode,
		"+CME ERROR: SIM not inserted": SIMAbsent, "+CME ERROR: SIM busy": SIMBusy, "+CME ERROR: unknown": NoCode,
	} {
		final, err := finalResult(line)
		assert.True(t, final && Refused(err), line)
		assert.Equal(t, want, CodeOf(err), line)
	}
}

func FuzzLines(f *testing.F) {
	f.Add("\r\n+CREG: 2,\"1,\r\n\r\n> \x00OK\r\n+CME ERROR: 3\r")
	f.Fuzz(func(t *testing.T, input string) {
		var book ledger
		book.add(abandoned)
		book.probe()
		_ = readLines(strings.NewReader(input), func(line string) bool {
			require.Regexp(t, `^[!-~]([ -~]*[!-~])?$`, line)
			require.LessOrEqual(t, len(line), maxLine)
			_, rest := Cut(line)
			require.LessOrEqual(t, len(Split(rest)), strings.Count(rest, ",")+1)
			book.take(line)
			return true
		})
	})
}

func TestDeviceSpelling(t *testing.T) {
	for _, name := range []string{"/dev/ttyS1", "/dev/ttyS1?baud=9600", "tcp://localhost:2000", "tcp://[::1]:2000"} {
		_, err := Device(name)
		assert.NoError(t, err, name)
	}
	for name, want := range map[string]string{
		"": "serial device", "udp://a:1": "serial device", "tcp://a": "host:port", "tcp://:1": "host:port", "tcp://a:70000": "host:port",
		"/dev/ttyS1?baud=fast": "?baud=9600", "/dev/ttyS1?9600": "?baud=9600", "/dev/ttyS1?baud=0": "?baud=9600",
	} {
		_, err := Device(name)
		assert.ErrorContains(t, err, want, name)
	}
}

func FuzzDevice(f *testing.F) {
	f.Add("/dev/ttyS1?baud=9600")
	f.Add("tcp://[::1]:2000")
	f.Fuzz(func(t *testing.T, name string) {
		open, err := Device(name)
		require.NotEqual(t, open == nil, err == nil)
		if err != nil {
			require.NotContains(t, err.Error(), "\n")
		}
	})
}
