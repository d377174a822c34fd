//go:build interop

package interop

import (
	"encoding/xml"
	"fmt"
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

// readPcap returns a file of --pcap as tshark reads it, once it has found no fault.
func readPcap(t *testing.T, l *lab.Lab, name string) lab.Packets {
	t.Helper()
	l.Peer("tshark")
	tshark := l.Start("tshark", "-n", "-r", name, "-T", "pdml",
		"-o", "amr.encoding.version:RFC 3267 BW-efficient", // which it does not take from the SDP
		"-o", "ip.check_checksum:TRUE", "-o", "udp.check_checksum:TRUE", "-o", "tcp.check_checksum:TRUE")
	tshark.Exits(0)
	var document struct {
		Packets lab.Packets `xml:"packet"`
	}
	require.NoError(t, xml.Unmarshal([]byte(tshark.Stdout()), &document))
	require.Empty(t, document.Packets.Faults())
	for _, packet := range document.Packets {
		const good = "1"
		require.Equal(t, good, packet.First("udp.checksum.status", "tcp.checksum.status").Text)
		require.Empty(t, packet.All("tcp.analysis.flags"))
	}
	info, err := os.Stat(l.Path(name))
	require.NoError(t, err)
	assert.Equal(t, os.FileMode(0o600), info.Mode())
	return document.Packets
}

// Both ends record one call.
func TestPcap(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ name, transport, address, shown string }{
		{"udp", "udp", lab.PCSCF, lab.PCSCF},
		{"ipv6 tcp", "tcp", "[::1]:5070", "[::1]:5070"},
		{"tls", "tls", lab.PCSCFTLS, lab.PCSCF},
	} {
		t.Run(c.name, func(t *testing.T) {
			l := lab.New(t)
			sound := l.Sound()
			server := []string{"psap", "--listen", c.address, "--calls", "1", "--update-after", "100ms", "--hangup-after", "3s", "--pcap", "psap.pcap"}
			certificate, key := l.Certificate("psap", "127.0.0.1", time.Now().Add(time.Hour))
			if c.transport == "tls" {
				server = append(server, "--tls-cert", certificate, "--tls-key", key)
			}
			psap := l.UA(server...)
			psap.Await("psap_ready")
			call(l, "--automatic", "--pcscf", c.address, "--transport", c.transport, "--set", "ims.tls_ca="+certificate,
				"--codecs", "PCMA", "--audio-in", sound.Path, "--pcap", "vehicle.pcap").Exits(0)
			psap.Exits(0)

			for _, name := range []string{"vehicle.pcap", "psap.pcap"} {
				packets := readPcap(t, l, name)
				sip := packets.SIP()
				assert.Subset(t, sip.Flow(c.shown), []string{"> INVITE", "< 200 INVITE", "> ACK", "< INFO", "> INFO", "< BYE", "> 200 BYE"}, name)
				invite := only(t, sip, c.shown, "INVITE")
				assert.EqualValues(t, vin, msdIn(t, invite).VIN, name)
				assert.NotEmpty(t, packets.RTP(invite.First("sdp.media.port").Text), name)
				answer := sip[slices.IndexFunc(sip, func(m lab.Message) bool { return m.Summary() == "200 INVITE" })]
				assert.Contains(t, string(packets.RTP(answer.First("sdp.media.port").Text)), string(sound.PCMA), name)
			}
		})
	}
}

// The file of a process that is killed is whole, with a message of several segments and RTCP in it.
func TestPcapOfAKilledProcess(t *testing.T) {
	l := lab.New(t)
	psap := l.UA("psap", "--listen", lab.PCSCF, "--update-after", "0", "--pcap", "psap.pcap", "--trace")
	psap.Await("psap_ready")
	body := strings.Repeat("a line of text\r\n", 3000)
	l.Write("large", fmt.Appendf(nil, "OPTIONS sip:127.0.0.1 SIP/2.0\r\nVia: SIP/2.0/TCP 127.0.0.1;branch=z9hG4bK1\r\nFrom: <sip:a@b>;tag=1\r\n"+
		"To: <sip:c@d>\r\nCall-ID: 1\r\nCSeq: 1 OPTIONS\r\nContent-Type: text/plain\r\nContent-Length: %d\r\n\r\n%s", len(body), body))
	l.Start("bash", "-c", "exec 3<>/dev/tcp/127.0.0.1/5060; cat large >&3; head -1 <&3").Exits(0)

	call(l, "--automatic", "--duration", "9s").Exits(0) // the first report comes within 7.5 s
	call(l, "--manual").Await("connected ps")
	psap.AwaitOutput("INVITE " + manualURN)
	psap.Signal(syscall.SIGKILL)
	psap.Exits(-1)

	packets := readPcap(t, l, "psap.pcap")
	assert.Equal(t, "2", packets[1].First("tcp.segment.count").Text)
	only(t, packets.SIP(), lab.PCSCF, "OPTIONS")
	assert.NotEmpty(t, lab.Field{Children: packets}.All("rtcp.sender.packetcount"))
}
