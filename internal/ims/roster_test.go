package ims

import (
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"

	"github.com/ecall-ua/ecall-ua/internal/ims/siptest"
)

func TestRunOfCallsLeavesLittleBehindButStillReleasesALateAnswer(t *testing.T) {
	scenario(t, func(l *lab) {
		peer := l.peer(pcscf)
		call := l.dial(pcscf)
		abandoned := peer.Expect("INVITE")
		call.Hangup()
		await[Ended](l, call)

		for range 3 * maxRetired {
			call := l.dial(pcscf)
			peer.Expect("INVITE").Reply(486)
			peer.Expect("ACK")
			await[Ended](l, call)
		}
		synctest.Wait()
		assert.Equal(t, maxRetired, l.loops())

		abandoned.Reply(200, siptest.SDP(voice))
		peer.Expect("ACK")
		peer.Expect("BYE").Reply(200)
	})
}
