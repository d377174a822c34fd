package ua

import (
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
)

// A server that cannot read a URN may refuse it or drop it, and a proxy before it still says 100.
func TestFailureWithURNNamesTheRemedy(t *testing.T) {
	for _, status := range []int{0, 100, 416} {
		t.Run(strconv.Itoa(status), func(t *testing.T) {
			inVehicle(t, func(r *rig) {
				peer := r.peer()
				incident := r.crash()
				if invite := peer.Expect("INVITE"); status != 0 {
					invite.Reply(status)
				}
				assert.Contains(r, incident.Wait().Reason, "--to sip:112@HOST")
			})
		})
	}
}
