//go:build interop

package interop

import (
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ecall-ua/ecall-ua/interop/lab"
)

// The keys of a published Milenage test set.
const (
	milenageK   = "465b5ce8b199b49faa5f0a2ee238a6bc"
	milenageOPc = "cd63cb71954a9f4e48a5994e37a02baf"
)

func milenageKeys() []string {
	return []string{"--set", "aka.k=" + milenageK, "--set", "aka.opc=" + milenageOPc}
}

// aucGen starts Osmocom's authentication centre on a RAND of that subscriber's.
func aucGen(l *lab.Lab, rand string, args ...string) *lab.Process {
	l.Peer("osmo-auc-gen")
	return l.Start("osmo-auc-gen", append([]string{"-3", "-a", "milenage", "-k", milenageK, "-o", milenageOPc, "-r", rand}, args...)...)
}

// akaVector holds what osmo-auc-gen prints, by its labels: "RES", "CK", "IMS nonce".
type akaVector map[string]string

func newAKAVector(l *lab.Lab, rand string, args ...string) akaVector {
	p, vector := aucGen(l, rand, args...), akaVector{}
	p.Exits(0)
	for line := range strings.Lines(p.Stdout()) {
		if label, value, ok := strings.Cut(line, ":\t"); ok {
			vector[label] = strings.TrimSpace(value)
		}
	}
	return vector
}

// nthAKAVector has the nth sequence number of a slot, and a small number as its RAND.
func nthAKAVector(l *lab.Lab, n, rand int) akaVector {
	return newAKAVector(l, fmt.Sprintf("%032x", rand), "-s", fmt.Sprint(32*n))
}

// withAKA returns the options of a registrar that challenges with these vectors in turn.
func withAKA(vectors ...akaVector) []string {
	var list []string
	for _, v := range vectors {
		list = append(list, v["IMS nonce"]+":"+v["RES"])
	}
	return []string{"WITH_REGISTRAR", "WITH_AKA", lab.Define("AKA_VECTORS", strings.Join(list, ";"))}
}

// authParam returns a parameter of a message's challenge or answer.
func authParam(m lab.Message, name string) string {
	return strings.Trim(m.First("sip.auth."+name).Text, `"`)
}

// RES is the password, so a zero byte breaks whatever takes it for a C string.
func TestKamailioRegisterAKA(t *testing.T) {
	l := lab.New(t)
	first, second := nthAKAVector(l, 1, 86), nthAKAVector(l, 2, 59)
	require.Regexp(t, "^00", first["RES"])
	require.Regexp(t, "00$", second["RES"])
	registeredLife(t, l, "AKAv1-MD5", withAKA(first, second), milenageKeys())
}

// The second challenge repeats the first, and the card must tell the network where it stands.
func TestKamailioAKAResync(t *testing.T) {
	l := lab.New(t)
	capture, replayed := l.Capture(), nthAKAVector(l, 7, 1)
	l.Kamailio(withAKA(replayed, replayed, nthAKAVector(l, 8, 2))...)
	psap := l.SIPpPSAP(answering("-set", "hangup", "0"))
	vehicle := startSidecar(l, append(subscriberCard(l), milenageKeys()...)...)
	vehicle.Await("registration normal registered")
	vehicle.crash()
	vehicle.Await("ended")
	psap.Exits(0)
	vehicle.stop()

	sip := capture.Clean().SIP()
	assertRegisteredECall(t, subscriberIMPU, only(t, sip, lab.PSAP, "INVITE"))
	_, emergency := registers(sip)
	require.Len(t, emergency, 3, "the first REGISTER, the one with AUTS, and the one with RES")
	auts, err := base64.StdEncoding.DecodeString(authParam(emergency[1], "auts"))
	require.NoError(t, err)
	require.NotEmpty(t, auts)
	assert.Equal(t, replayed["SQN"], newAKAVector(l, replayed["RAND"], "-A", hex.EncodeToString(auts))["SQN.MS"])

	auts[len(auts)-1] ^= 1
	aucGen(l, replayed["RAND"], "-A", hex.EncodeToString(auts)).Exits(1)
}

// The script's check can fail, and the eCall goes out whichever side finds fault.
func TestKamailioAKARefused(t *testing.T) {
	t.Parallel()
	for name, spoil := range map[string]func(v, other akaVector){
		"another RES": func(v, other akaVector) { v["RES"] = other["RES"] },
		"forged AUTN": func(v, other akaVector) {
			nonce, _ := hex.DecodeString(v["RAND"] + other["AUTN"])
			v["IMS nonce"] = base64.StdEncoding.EncodeToString(nonce)
		},
	} {
		t.Run(name, func(t *testing.T) {
			l := lab.New(t)
			vector := nthAKAVector(l, 1, 86)
			spoil(vector, nthAKAVector(l, 1, 647)) // its RES also starts with a zero
			assert.Contains(t, unregisteredECall(t, l, withAKA(vector), milenageKeys()), "403")
		})
	}
}
