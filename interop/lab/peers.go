//go:build interop

package lab

import (
	"cmp"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// Kamailio starts the P-CSCF of kamailio/kamailio.cfg with those options; see [Define].
func (l *Lab) Kamailio(options ...string) *Process {
	l.t.Helper()
	return l.KamailioEdited(nil, options...)
}

// KamailioEdited is [Lab.Kamailio] with edits to the configuration; see [Lab.Copy].
func (l *Lab) KamailioEdited(edits []string, options ...string) *Process {
	l.t.Helper()
	l.Peer("Kamailio")
	args := []string{"-DD", "-E", "-f", l.Copy("kamailio/kamailio.cfg", edits...), "-Y", l.dir, "-w", l.dir, "-m", "32"}
	for _, option := range options {
		args = append(args, "-A", option)
	}
	p := l.Start("kamailio", args...)
	p.AwaitOutput("ready for eCalls")
	return p
}

// Define returns an option of Kamailio's that has a value.
func Define(name, value string) string { return name + "=" + strconv.Quote(value) }

// Dnsmasq starts a name server at [DNS] that knows only these records, given as its options.
func (l *Lab) Dnsmasq(records ...string) *Process {
	l.t.Helper()
	l.Peer("dnsmasq")
	p := l.Start("dnsmasq", append([]string{
		"--no-daemon", "--conf-file=/dev/null", "--no-resolv", "--no-hosts", "--local=/#/", "--log-queries",
		"--bind-interfaces", "--listen-address=" + netip.MustParseAddrPort(DNS).Addr().String(),
	}, records...)...)
	p.AwaitOutput("started, version")
	return p
}

// SIPp says how to run SIPp. It exits with 0 once its calls have gone as the scenario says.
type SIPp struct {
	Scenario string   // a file in sipp/
	Edits    []string // see [Lab.Copy]
	Address  string   // [PSAP] by default
	TCP      bool
	Calls    int // 1 by default
	Args     []string
}

// SIPp starts SIPp, without waiting for it.
func (l *Lab) SIPp(s SIPp) *Process {
	l.t.Helper()
	l.Peer("SIPp")
	address, transport := s.address(), "u1"
	if s.TCP {
		transport = "t1"
	}
	ip := address.Addr().String()
	p := l.start("sipp", slices.Concat([]string{
		"-sf", l.Copy(filepath.Join("sipp", s.Scenario), s.Edits...), "-t", transport,
		"-i", ip, "-p", fmt.Sprint(address.Port()), "-mi", ip, "-ci", "127.0.0.1",
		"-m", fmt.Sprint(cmp.Or(s.Calls, 1)), "-nostdin", "-trace_err", "-trace_msg",
	}, s.Args)...)
	l.t.Cleanup(func() {
		// Its screen says little; the messages and the errors are in files.
		var logs strings.Builder
		for _, kind := range []string{"messages", "errors"} {
			log, _ := os.ReadFile(l.Path(fmt.Sprintf("%s_%d_%s.log", strings.TrimSuffix(s.Scenario, ".xml"), p.cmd.Process.Pid, kind)))
			logs.Write(log)
		}
		p.showIfFailed(logs.String())
	})
	return p
}

// SIPpPSAP starts SIPp, and waits until it can be called.
func (l *Lab) SIPpPSAP(s SIPp) *Process {
	l.t.Helper()
	p, network := l.SIPp(s), "udp"
	if s.TCP {
		network = "tcp"
	}
	p.AwaitPort(network, s.address().Port())
	return p
}

func (s SIPp) address() netip.AddrPort { return netip.MustParseAddrPort(cmp.Or(s.Address, PSAP)) }
