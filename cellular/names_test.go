package cellular_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/ecall-ua/ecall-ua/cellular"
)

// The last constant of each set is the one that a missing name would shift.
func TestNames(t *testing.T) {
	for want, value := range map[string]fmt.Stringer{
		"reconfiguration call": cellular.ReconfigurationCall,
		"released":             cellular.Released,
		"incoming call":        cellular.IncomingCall,
		"unsupported":          cellular.Unsupported,
		"registered":           cellular.Registered,
		"NR":                   cellular.NR,
		"0":                    cellular.NoticeKind(0),
		"99":                   cellular.Radio(99),
	} {
		assert.Equal(t, want, value.String())
	}
}
