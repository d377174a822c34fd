package cellular_test

import (
	"fmt"
	"log/slog"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/ecall-ua/ecall-ua/cellular"
)

func TestKeysAreNeverPrinted(t *testing.T) {
	show := func(keys cellular.AKA) string {
		var out strings.Builder
		for _, value := range []any{keys, &keys, []cellular.AKA{keys}, struct{ Keys cellular.AKA }{keys}} {
			for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%x", "%d", "%q"} {
				fmt.Fprintf(&out, verb, value)
			}
			var record slog.Record
			record.Add("keys", value)
			assert.NoError(t, slog.NewTextHandler(&out, nil).Handle(t.Context(), record))
			assert.NoError(t, slog.NewJSONHandler(&out, nil).Handle(t.Context(), record))
		}
		return out.String()
	}
	assert.Equal(t, show(cellular.AKA{}), show(cellular.AKA{RES: []byte{1}, CK: [16]byte{2}, IK: [16]byte{3}, AUTS: []byte{4}}))
}
