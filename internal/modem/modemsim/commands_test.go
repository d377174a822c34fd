package modemsim

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

// Whatever comes before it, every command gets a reply, and the module still knows its IMEI.
func FuzzCommands(f *testing.F) {
	f.Add(uint8(0), "AT+CECALL=3", "AT+CLCC")
	f.Add(uint8(1), "AT+CRSM=178,28475,1,4,28", `AT+CSIM=10,"00A4000400"`)
	f.Add(uint8(2), `AT^SCFG="Call/Ecall/Msd","03"`, "ATD112;")
	f.Add(uint8(3), `AT+CGDCONT=9,"IPV4V6","sos"`, "AT+CGACT=1,9")
	f.Fuzz(func(t *testing.T, dialect uint8, first, second string) {
		m := New(Config{Dialect: []Dialect{"", Telit, Cinterion, SIMCom}[dialect%4]})
		defer m.Close()
		unplugged := &port{in: make(chan byte)}
		close(unplugged.in)
		for _, command := range []string{first, second} {
			m.locked(func() { m.commands = append(m.commands, Command{Text: command}) })
			assert.NotEmpty(t, m.execute(unplugged, command))
		}
		assert.Equal(t, ok(IMEI), m.execute(unplugged, "AT+CGSN"))
	})
}
