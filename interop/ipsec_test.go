//go:build interop

package interop

import (
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ecall-ua/ecall-ua/interop/lab"
)

const guestVehicle, guestPCSCF = "192.0.2.1", "192.0.2.2"

// The machine's own kernel may lack ESP. So this test boots Debian's and starts itself again there,
// and then has tshark read what went over the cables.
func TestIPsec(t *testing.T) {
	transports := []string{"udp", "tcp"}
	if inGuest() {
		for cable, transport := range transports {
			t.Run(transport, func(t *testing.T) { inTheGuest(t, cable, transport) })
		}
		return
	}
	l := lab.New(t)
	l.Patience = 10 * time.Minute
	console := bootGuest(t, l, "ipsec.test -test.v; interop.test -test.v -test.parallel 2 -test.run '^TestIPsec$'", transports...)
	assert.Contains(t, console, "--- PASS: TestTrafficIsProtected")
	assert.NotContains(t, console, "--- SKIP")
	for _, transport := range transports {
		assertProtected(t, decrypt(t, l, transport), transport)
	}
}

func assertProtected(t *testing.T, packets lab.Packets, transport string) {
	var protected, bare lab.Packets
	for _, packet := range packets {
		if len(packet.All("esp")) == 0 {
			bare = append(bare, packet)
			continue
		}
		require.Equal(t, "1", packet.First("esp.icv_good").Text, "the ICV of frame %s", packet.First("frame.number").Text)
		if len(packet.All("icmp")) == 0 { // the errors after the kill quote a cut-off message
			protected = append(protected, packet)
		}
	}
	assert.Empty(t, append(protected.Faults(), bare.Faults()...))

	// Three starts and an emergency make four registrations. Each shows its first two messages alone.
	assert.Equal(t, slices.Repeat([]string{"> REGISTER", "< 401 REGISTER"}, 4), bare.SIP().Flow(guestPCSCF+":5060"))
	assert.Len(t, bare.SIP(), 8)
	for _, m := range bare.SIP().Requests("REGISTER") {
		assert.Empty(t, authParam(m, "digest.response"))
	}

	sip := protected.SIP()
	normal, emergency := registers(sip)
	require.NotEmpty(t, normal)
	assert.NotEmpty(t, emergency)
	assert.True(t, deregisters(normal[len(normal)-1]))
	invites := sip.Requests("INVITE")
	require.Len(t, invites, 1)
	// The simulator bars the identity made from the IMSI, and gives another (TS 24.229 5.1.1.2.1).
	associated := strings.Trim(sip.Requests("200 REGISTER")[0].First("sip.P-Associated-URI").Text, "<>")
	assertRegisteredECall(t, associated, invites[0])
	for _, m := range sip {
		assert.Equal(t, transport, m.Transport, m.String())
	}
	for _, summary := range []string{"401 REGISTER", "200 INVITE", "ACK", "BYE", "200 BYE", "NOTIFY", "200 NOTIFY"} {
		assert.NotEmpty(t, sip.Requests(summary), "a protected %s over %s", summary, transport)
	}
}

// decrypt reads a capture with the keys of every challenge in it. The challenge of a
// re-authentication is itself encrypted, so each reading may bring the keys for another.
func decrypt(t *testing.T, l *lab.Lab, file string) lab.Packets {
	options := []string{
		"-o", "esp.enable_encryption_decode:TRUE", "-o", "esp.enable_authentication_check:TRUE",
		// The protected ports are random, and tshark knows some as other protocols'.
		"-d", "udp.port==32768-60999,sip", "-d", "tcp.port==32768-60999,sip",
	}
	for known := 0; ; {
		packets := l.Dissect(file, options...)
		sip := packets.SIP()
		challenges := sip.Requests("401 REGISTER")
		if len(challenges) == known {
			return packets
		}
		known = len(challenges)
		for _, challenge := range challenges {
			for _, sa := range associations(t, l, sip, challenge) {
				if !slices.Contains(options, sa) {
					options = append(options, "-o", sa)
				}
			}
		}
	}
}

// associations returns the four rows of tshark's table for a challenge. Nothing in them comes from
// ecall-ua but the RAND and the SPIs that it sent.
func associations(t *testing.T, l *lab.Lab, sip lab.Messages, challenge lab.Message) (rows []string) {
	nonce, err := base64.StdEncoding.DecodeString(authParam(challenge, "nonce"))
	require.NoError(t, err)
	require.Len(t, nonce, 32, "RAND and AUTN")
	vector := newAKAVector(l, hex.EncodeToString(nonce[:16]))

	// Both ends prefer the strongest pair. TS 33.203 annex I pads IK to 160 bits with zeros.
	server := challenge.First("sip.Security-Server").Text
	require.Regexp(t, `^[^,]*;\s*alg=hmac-sha-1-96`, server)
	require.Regexp(t, `^[^,]*;\s*ealg=aes-cbc`, server)
	keys := fmt.Sprintf(`"AES-CBC [RFC3602]","0x%s","HMAC-SHA-1-96 [RFC2404]","0x%s"`, vector["CK"], vector["IK"]+strings.Repeat("00", 4))

	requests := sip.Requests("REGISTER")
	i := slices.IndexFunc(requests, func(m lab.Message) bool { return branch(m) == branch(challenge) })
	require.GreaterOrEqual(t, i, 0, "the REGISTER of %v", challenge)

	// Each end names the SPIs under which it receives.
	for _, end := range []struct{ address, field string }{{guestPCSCF, server}, {guestVehicle, requests[i].First("sip.Security-Client").Text}} {
		spis := regexp.MustCompile(`spi-[cs]=(\d+)`).FindAllStringSubmatch(end.field, 2)
		require.Len(t, spis, 2, end.field)
		for _, match := range spis {
			spi, err := strconv.ParseUint(match[1], 10, 32)
			require.NoError(t, err)
			rows = append(rows, fmt.Sprintf(`uat:esp_sa:"IPv4","*","%s","0x%08x",%s`, end.address, spi, keys))
		}
	}
	return rows
}
