//go:build interop

package interop

import (
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ecall-ua/ecall-ua/interop/lab"
)

// What TS 23.003 13 makes of the IMSI on the cards in examples/.
const (
	subscriberIMPI = "001010123456789@ims.mnc001.mcc001.3gppnetwork.org"
	subscriberIMPU = "sip:" + subscriberIMPI
)

func subscriberCard(l *lab.Lab) []string {
	return []string{"--usim", l.Copy("../examples/cards/ecall-and-normal.toml")}
}

func withPassword(password string) []string { return []string{"--set", "ims.password=" + password} }

func TestKamailioRegisterDigest(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ algorithm, transport string }{{"MD5", "udp"}, {"SHA-256", "tcp"}} {
		t.Run(c.algorithm+", "+c.transport, func(t *testing.T) {
			registrar := []string{"WITH_REGISTRAR", lab.Define("ALGORITHM", c.algorithm)}
			registeredLife(t, lab.New(t), c.algorithm, registrar, append(withPassword("secret"), "--transport", c.transport))
		})
	}
}

// registeredLife has a sidecar register, refresh, place an eCall under an emergency registration,
// and exit.
func registeredLife(t *testing.T, l *lab.Lab, algorithm string, registrar, credentials []string) {
	capture := l.Capture()
	kamailio := l.Kamailio(append(registrar, "EXPIRES=8")...)
	psap := l.SIPpPSAP(answering("-set", "hangup", "0"))
	vehicle := startSidecar(l, append(subscriberCard(l), credentials...)...)
	kamailio.AwaitOutput("normal binding refreshed for " + subscriberIMPU)
	vehicle.crash()
	assert.True(t, vehicle.Await("ended").MSDDelivered)
	psap.Exits(0)
	vehicle.stop()
	assert.Equal(t, []string{"registration normal registered", "registration emergency registered", "registration normal removed"},
		summaries(vehicle.Events("registration")))
	kamailio.AwaitOutput("emergency binding added for " + subscriberIMPU)
	kamailio.AwaitOutput("normal binding removed for " + subscriberIMPU)

	sip := capture.Clean().SIP()
	invite := only(t, sip, lab.PCSCF, "INVITE")
	assertRegisteredECall(t, subscriberIMPU, invite)

	normal, emergency := registers(sip)
	require.GreaterOrEqual(t, len(normal), 4, "the first REGISTER, its answer, a refresh and the de-registration")
	require.GreaterOrEqual(t, len(emergency), 2)
	for _, answer := range []lab.Message{normal[1], emergency[1]} {
		assert.Equal(t, algorithm, authParam(answer, "algorithm"))
		assert.Equal(t, subscriberIMPI, authParam(answer, "username"))
	}
	assert.NotEqual(t, normal[0].First("sip.Call-ID").Text, emergency[0].First("sip.Call-ID").Text)
	assert.True(t, deregisters(normal[len(normal)-1]))
	assert.False(t, slices.ContainsFunc(emergency, deregisters), "TS 24.229 5.1.6.6 forbids it")
}

// registers returns the REGISTERs of the two kinds of binding.
func registers(sip lab.Messages) (normal, emergency lab.Messages) {
	for _, m := range sip.Requests("REGISTER") {
		if strings.Contains(m.First("sip.contact.uri").Text, ";sos") {
			emergency = append(emergency, m)
		} else {
			normal = append(normal, m)
		}
	}
	return normal, emergency
}

// branch names a message's transaction.
func branch(m lab.Message) string { return m.First("sip.Via.branch").Text }

func deregisters(m lab.Message) bool {
	return m.First("sip.Expires").Text == "0" || strings.Contains(m.First("sip.Contact").Text, ";expires=0")
}

// assertRegisteredECall checks for the form of TS 24.229 5.1.6.8.3, and for the MSD.
func assertRegisteredECall(t *testing.T, identity string, invite lab.Message) {
	t.Helper()
	assert.Equal(t, automaticURN, invite.First("sip.r-uri").Text)
	assert.Equal(t, identity, invite.First("sip.from.addr").Text)
	assert.Equal(t, "<"+identity+">", invite.First("sip.P-Preferred-Identity").Text)
	assert.EqualValues(t, vin, msdIn(t, invite).VIN)
}

func TestKamailioChallengesInvite(t *testing.T) {
	l := lab.New(t)
	capture := l.Capture()
	l.Kamailio("WITH_REGISTRAR", "WITH_407")
	psap := l.SIPpPSAP(answering("-set", "hangup", "0"))
	call(l, slices.Concat(subscriberCard(l), withPassword("secret"), []string{"--automatic"})...).Exits(0)
	psap.Exits(0)

	sip := capture.Clean().SIP()
	assert.Equal(t, []string{
		"> REGISTER", "< 401 REGISTER", "> REGISTER", "< 200 REGISTER",
		"> INVITE", "< 407 INVITE", "> ACK", "> INVITE", "< 200 INVITE", "> ACK", "< BYE", "> 200 BYE",
	}, without(vehicleSide(sip), "< 100 INVITE"))
	relayed := only(t, sip, lab.PSAP, "INVITE")
	assertRegisteredECall(t, subscriberIMPU, relayed)
	assert.Equal(t, msdIn(t, sip.Requests("INVITE")[0]), msdIn(t, relayed))
}

func TestKamailioWrongPassword(t *testing.T) {
	reason := unregisteredECall(t, lab.New(t), []string{"WITH_REGISTRAR", "WITH_407"}, withPassword("guess"))
	assert.Contains(t, reason, "password")
}

// unregisteredECall places an eCall whose registration must fail, and returns the reason given.
func unregisteredECall(t *testing.T, l *lab.Lab, registrar, credentials []string) string {
	capture := l.Capture()
	l.Kamailio(registrar...)
	psap := l.SIPpPSAP(answering("-set", "hangup", "0"))
	vehicle := call(l, slices.Concat(subscriberCard(l), credentials, []string{"--automatic"})...)
	vehicle.Exits(0)
	psap.Exits(0)

	sip := capture.Clean().SIP()
	assert.Len(t, sip.Requests("REGISTER"), 2, "a refused answer is not repeated")
	invite := only(t, sip, lab.PSAP, "INVITE")
	assert.Equal(t, "sip:anonymous@anonymous.invalid", invite.First("sip.from.addr").Text)
	assert.Empty(t, invite.All("sip.P-Preferred-Identity"))
	assert.EqualValues(t, vin, msdIn(t, invite).VIN)
	return vehicle.Await("registration emergency failed").Reason
}
