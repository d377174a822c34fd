//go:build interop

package interop

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ecall-ua/ecall-ua/interop/lab"
)

// The other scenarios rely on tshark to object to a malformed packet. This shows that it does.
func TestTsharkFindsDamage(t *testing.T) {
	t.Parallel()
	invite := func(contentType, body string) string {
		return fmt.Sprintf("INVITE %s SIP/2.0\r\nVia: SIP/2.0/UDP 127.0.0.1;branch=z9hG4bK1\r\nCall-ID: 1\r\n"+
			"CSeq: 1 INVITE\r\nContent-Type: %s\r\nContent-Length: %d\r\n\r\n%s", automaticURN, contentType, len(body), body)
	}
	const part = "--b\r\nContent-Type: application/sdp\r\n\r\nv=0\r\nm=audio 6000 RTP/AVP 8\r\n\r\n--b--\r\n"
	for _, c := range []struct{ name, sound, damaged string }{
		{"SIP", invite("text/plain", "a"), strings.Replace(invite("text/plain", "a"), "Call-ID:", "Call-ID", 1)},
		{"multipart", invite("multipart/mixed;boundary=b", part), invite("multipart/mixed", part)},
		{"SDP", invite("multipart/mixed;boundary=b", part), invite("multipart/mixed;boundary=b", strings.Replace(part, "m=", "m ", 1))},
	} {
		t.Run(c.name, func(t *testing.T) {
			l := lab.New(t)
			capture := l.Capture()
			l.SendUDP(lab.PCSCF, c.sound)
			l.SendUDP(lab.PCSCF, c.damaged)
			packets := capture.Dissect()
			require.Len(t, packets, 2)
			assert.Empty(t, packets[:1].Faults())
			assert.NotEmpty(t, packets[1:].Faults())
		})
	}
}
