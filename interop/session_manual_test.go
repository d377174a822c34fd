//go:build interop

package interop

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/ecall-ua/ecall-ua/interop/lab"
)

// The driver of a registered vehicle presses the button, and the network clears the call.
func TestSessionManualAfterRegistration(t *testing.T) {
	l := lab.New(t)
	capture := l.Capture()
	l.Kamailio(withAKA(nthAKAVector(l, 1, 1), nthAKAVector(l, 2, 2))...)
	psap := l.SIPpPSAP(answering("-set", "hangup", "0"))
	vehicle := startSidecar(l, append(subscriberCard(l), milenageKeys()...)...)
	vehicle.Await("registration normal registered")
	vehicle.ctl("trigger", "--manual").Exits(0)
	assert.True(t, vehicle.Await("ended").MSDDelivered)
	psap.Exits(0)

	assert.Equal(t, []string{"registration normal registered", "registration emergency registered"}, summaries(vehicle.Events("registration")))
	invite := only(t, capture.Clean().SIP(), lab.PCSCF, "INVITE")
	assert.Equal(t, manualURN, invite.First("sip.r-uri").Text)
	assert.Equal(t, subscriberIMPU, invite.First("sip.from.addr").Text)
	assert.False(t, msdIn(t, invite).Automatic)
}
