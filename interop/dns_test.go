//go:build interop

package interop

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/ecall-ua/ecall-ua/interop/lab"
)

// The P-CSCF is found by its domain (RFC 3263 4).
func TestDnsmasqLookup(t *testing.T) {
	t.Parallel()
	// Kamailio is at good.ims.test. The domain itself has no address, so only SRV leads there.
	for _, c := range []struct {
		name, pcscf, psap string
		records           []string
	}{
		{"NAPTR", "ims.test", lab.PSAP, []string{
			"--naptr-record=ims.test,10,10,s,SIP+D2U,,_sip._udp.named-by-naptr.ims.test",
			"--srv-host=_sip._udp.named-by-naptr.ims.test,good.ims.test,5060",
		}},
		{"SRV", "ims.test", lab.PSAP, []string{"--srv-host=_sip._udp.ims.test,good.ims.test,5060"}},
		{"A", "good.ims.test", lab.PSAP, nil},
		{"AAAA", "six.ims.test", "[::1]:5070", []string{"--host-record=six.ims.test,::1"}},
	} {
		t.Run(c.name, func(t *testing.T) {
			l := lab.New(t)
			l.Dnsmasq(append(c.records, "--host-record=good.ims.test,127.0.0.1")...)
			callByName(t, l, c.pcscf, c.psap)
		})
	}
}

// The next server is tried when the first fails (RFC 3263 4.3).
func TestDnsmasqFailover(t *testing.T) {
	t.Parallel()
	const first = "127.0.0.2:5080"
	for _, c := range []struct {
		name  string
		start func(*lab.Lab)
		flow  []string
	}{
		{"closed port", func(*lab.Lab) {}, []string{"> INVITE"}},
		{"silence", func(l *lab.Lab) { l.ListenUDP(first) }, []string{"> INVITE"}},
		{"503", func(l *lab.Lab) {
			overloaded := withStatus("psap-refuse.xml", "503 Service Unavailable")
			overloaded.Address = first
			l.SIPpPSAP(overloaded)
		}, []string{"> INVITE", "< 503 INVITE", "> ACK"}},
	} {
		t.Run(c.name, func(t *testing.T) {
			l := lab.New(t)
			l.Dnsmasq(
				"--naptr-record=ims.test,10,10,s,SIP+D2U,,_sip._udp.ims.test",
				"--srv-host=_sip._udp.ims.test,bad.ims.test,5080,10", "--host-record=bad.ims.test,127.0.0.2",
				"--srv-host=_sip._udp.ims.test,good.ims.test,5060,20", "--host-record=good.ims.test,127.0.0.1",
			)
			c.start(l)
			sip := callByName(t, l, "ims.test", lab.PSAP)
			assert.Equal(t, first, sip[0].Destination)
			assert.Equal(t, c.flow, sip.Flow(first))
		})
	}
}

// callByName checks that one attempt reaches the PSAP through the P-CSCF of that name.
func callByName(t *testing.T, l *lab.Lab, pcscf, psapAddress string) lab.Messages {
	capture := l.Capture()
	l.Kamailio("WITH_IPV6", lab.Define("PSAP", "sip:"+psapAddress))
	sipp := answering("-set", "hangup", "0")
	sipp.Address = psapAddress
	psap := l.SIPpPSAP(sipp)
	vehicle := call(l, "--automatic", "--pcscf", pcscf, "--set", "ims.dns="+lab.DNS)
	vehicle.Exits(0)
	psap.Exits(0)
	assert.Equal(t, acknowledged(), vehicle.Story())
	return capture.Clean().SIP()
}
