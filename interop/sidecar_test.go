//go:build interop

package interop

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ecall-ua/ecall-ua/interop/lab"
)

// sidecar is a running ecall-ua run.
type sidecar struct {
	lab.UA
	lab *lab.Lab
}

// startSidecar starts one that calls through [lab.PCSCF], unless an argument says otherwise.
func startSidecar(l *lab.Lab, args ...string) sidecar {
	s := sidecar{lab: l, UA: l.UA(append([]string{
		"run", "--socket", l.Path("api.sock"), "--state-dir", l.Path("state"), "--set", "ims.pcscf=" + lab.PCSCF, "--vin", vin,
	}, args...)...)}
	s.Await("ready")
	return s
}

func (s sidecar) ctl(args ...string) lab.UA {
	return s.lab.UA(slices.Concat([]string{"ctl"}, args, []string{"--socket", s.lab.Path("api.sock")})...)
}

// crash triggers an automatic eCall.
func (s sidecar) crash() { s.ctl("trigger", "--automatic").Exits(0) }

// follow returns the events from now on. The first is the present state.
func (s sidecar) follow() lab.UA {
	events := s.ctl("events")
	events.AwaitOutput("\n")
	return events
}

func (s sidecar) stop() {
	s.Signal(syscall.SIGTERM)
	s.Exits(0)
}

func summaries(events []lab.Event) (story []string) {
	for _, event := range events {
		story = append(story, event.String())
	}
	return story
}

// The life of an eCall-only unit (TS 24.008 4.4.7), with its twelve hours cut to seconds.
func TestKamailioECallOnly(t *testing.T) {
	l := lab.New(t)
	const unit = "127.0.0.1:5062"
	l.Dnsmasq("--host-record=pcscf.ims.test,127.0.0.1")
	kamailio := l.Kamailio("WITH_REGISTRAR")
	psap := l.SIPpPSAP(answering("-set", "hangup", "0"))
	prober := prober{t, l.ListenUDP("127.0.0.1:5079"), unit} // at the P-CSCF's address, which the unit trusts

	before := l.Capture()
	vehicle := startSidecar(l, append(withPassword("secret"),
		"--usim", l.Copy("../examples/cards/ecall-only.toml"), "--listen", unit, "--position", "48.125,-11.5",
		"--pcscf", "pcscf.ims.test:5060", "--set", "ims.dns="+lab.DNS, "--set", "timers.inactivity_emergency=8s")...)
	vehicle.Await("state inactive")
	prober.assertSilence(before)

	during := l.Capture()
	vehicle.crash()
	assert.True(t, vehicle.Await("ended").MSDDelivered)
	psap.Exits(0)
	vehicle.Await("registration normal registered")
	events := vehicle.follow()
	callback := lab.SIPp{Scenario: "callback.xml", Address: "127.0.0.1:5080", Args: []string{"-key", "vehicle", subscriberIMPU, lab.PCSCF}}
	l.SIPp(callback).Exits(0)
	assert.Contains(t, prober.ask("OPTIONS", l.Patience), "SIP/2.0 200 ", "the same probe is answered while the unit is awake")
	events.Await("state inactive")
	kamailio.AwaitOutput("normal binding removed for " + subscriberIMPU)

	after := l.Capture()
	packets := during.Clean()
	prober.assertSilence(after, vehicle.stop)

	assert.NotEmpty(t, packets[0].All("dns"), "the first packet asks for the P-CSCF")
	sip := packets.SIP()
	invite := only(t, sip, lab.PSAP, "INVITE")
	assertRegisteredECall(t, subscriberIMPU, invite)
	normal, emergency := registers(sip)
	require.NotEmpty(t, normal)
	order := func(m lab.Message) int {
		return slices.IndexFunc(sip, func(other lab.Message) bool { return branch(other) == branch(m) })
	}
	assert.Less(t, order(sip.Requests("INVITE")[0]), order(normal[0]), "the normal registration never goes ahead of the call")
	assert.True(t, deregisters(normal[len(normal)-1]))
	assert.False(t, slices.ContainsFunc(emergency, deregisters))

	update := msdIn(t, invite)
	update.MessageID = 2
	assert.Equal(t, update, msdIn(t, only(t, sip, callback.Address, "INFO")))
}

// prober sends requests straight to a unit.
type prober struct {
	t    *testing.T
	conn net.PacketConn
	unit string
}

// ask returns the reply, or nothing if none comes in time.
func (p prober) ask(method string, wait time.Duration) string {
	request := fmt.Sprintf(`%[1]s sip:vehicle@%[2]s SIP/2.0
Via: SIP/2.0/UDP %[3]s;branch=z9hG4bK%[4]d
Max-Forwards: 70
From: <sip:psap@%[3]s>;tag=probe
To: <sip:vehicle@%[2]s>
Call-ID: %[4]d
CSeq: 1 %[1]s
Contact: <sip:psap@%[3]s>
Content-Length: 0

`, method, p.unit, p.conn.LocalAddr(), time.Now().UnixNano())
	_, err := p.conn.WriteTo([]byte(strings.ReplaceAll(request, "\n", "\r\n")), net.UDPAddrFromAddrPort(netip.MustParseAddrPort(p.unit)))
	require.NoError(p.t, err)
	require.NoError(p.t, p.conn.SetReadDeadline(time.Now().Add(wait)))
	reply := make([]byte, 2000)
	n, _, err := p.conn.ReadFrom(reply)
	if !os.IsTimeout(err) {
		require.NoError(p.t, err)
	}
	return string(reply[:n])
}

// assertSilence checks that, after those further steps, the capture has two requests to the unit
// and no other packet. Silence has no event, so it is given a second for each.
func (p prober) assertSilence(capture *lab.Capture, steps ...func()) {
	assert.Empty(p.t, p.ask("OPTIONS", time.Second))
	assert.Empty(p.t, p.ask("INVITE", time.Second))
	for _, step := range steps {
		step()
	}
	packets := capture.Dissect()
	assert.Equal(p.t, []string{"> OPTIONS", "> INVITE"}, packets.SIP().Flow(p.unit))
	// The kernel may still be ending a connection from before.
	packets = slices.DeleteFunc(packets, func(packet lab.Field) bool {
		return packet.First("tcp.len").Text == "0" && packet.First("tcp.flags.syn").Text == "0"
	})
	assert.Equal(p.t, 2, len(packets), "packets in the capture")
}
