package ims

import (
	"math/rand/v2"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ecall-ua/ecall-ua/internal/ims/siptest"
	"github.com/ecall-ua/ecall-ua/sipmsg"
)

func TestReinviteMovesTheVoiceAndIsAnsweredUntilItsAck(t *testing.T) {
	scenario(t, func(l *lab) {
		call, peer, invite := l.connect()
		other := l.peer("192.0.2.11:5060")
		invite.Ask("INVITE", siptest.SDP("192.0.2.11:4000", "0"), siptest.Contact("<sip:other@192.0.2.11>"))
		ok := peer.Expect("200")
		assert.Contains(l, string(ok.Body), "RTP/AVP 0\r\n")
		assert.Equal(l, invite.Header.Get("Contact"), ok.Header.Get("Contact"))
		assert.False(l, ok.Header.Has("Recv-Info"))
		assert.Equal(l, "192.0.2.11:4000", l.voiceGoesTo())

		peer.Quiet(12 * time.Second)
		var times []time.Duration
		for _, repeat := range peer.All("200") {
			times = append(times, repeat.At.Sub(ok.At)/time.Millisecond)
		}
		assert.Equal(l, []time.Duration{0, 500, 1500, 3500, 7500, 11500}, times)
		invite.Ask("ACK")
		peer.Quiet(time.Minute)
		assert.Len(l, peer.All("200"), len(times))

		call.Hangup()
		assert.Equal(l, "sip:other@192.0.2.11", string(other.Expect("BYE").URI), "a re-INVITE refreshes the target")
	})
}

func TestReinviteWithoutAnOffer(t *testing.T) {
	scenario(t, func(l *lab) {
		call, peer, invite := l.connect()
		invite.Ask("INVITE", siptest.Header("Recv-Info: other"))
		ok := peer.Expect("200")
		assert.Contains(l, string(ok.Body), "m=audio")
		assert.Equal(l, sipmsg.InfoPackage, ok.Header.Get("Recv-Info"))

		invite.Ask("UPDATE", siptest.SDP("192.0.2.10:8000"))
		assert.True(l, peer.Expect("500").Header.Has("Retry-After"), "our offer is still open")
		invite.Ask("ACK", siptest.Seq(1), siptest.SDP("192.0.2.10:6000"))
		assert.Equal(l, "192.0.2.10:6000", l.voiceGoesTo())
		l.stillUp(call)
	})
}

func TestUpdateInAnEarlyDialogOutlastsThe200(t *testing.T) {
	scenario(t, func(l *lab) {
		peer := l.peer(pcscf)
		call := l.dial(pcscf)
		invite := peer.Expect("INVITE")
		invite.Reply(180)
		invite.Ask("UPDATE", siptest.SDP("192.0.2.10:6000"))
		peer.Expect("491")
		invite.Reply(183, siptest.SDP(voice))
		invite.Ask("UPDATE", siptest.SDP("192.0.2.10:6000"))
		peer.Expect("200")
		invite.Reply(200, siptest.SDP(voice))
		await[Connected](l, call)
		assert.Equal(l, "192.0.2.10:6000", l.voiceGoesTo())
	})
}

func TestRequestsInACallGetTheirProperAnswerAndLeaveItUp(t *testing.T) {
	same := func(raw string) string { return raw }
	swap := func(from, to string) func(string) string {
		return func(raw string) string { return strings.Replace(raw, from, to, 1) }
	}
	for name, tc := range map[string]struct {
		method       string
		options      []siptest.Option
		edit         func(string) string
		status, with string
	}{
		"OPTIONS":                 {"OPTIONS", nil, same, "200", "Allow: INVITE,"},
		"a sequence number of 0":  {"OPTIONS", []siptest.Option{siptest.Seq(0)}, same, "200", ""},
		"UPDATE without an offer": {"UPDATE", nil, same, "200", "Content-Length: 0"},
		"no common codec":         {"INVITE", []siptest.Option{siptest.SDP(voice, "18")}, same, "488", ""},
		"broken SDP":              {"INVITE", []siptest.Option{siptest.Body("application/sdp", "v=0\r\nm=")}, same, "488", ""},
		"an unknown method":       {"REFER", nil, same, "405", "Allow: INVITE,"},
		"a required extension":    {"OPTIONS", []siptest.Option{siptest.Header("Require: 100rel, foo")}, same, "420", "Unsupported: foo\r\n"},
		"a stray PRACK":           {"PRACK", nil, same, "481", ""},
		"a stray CANCEL":          {"CANCEL", nil, same, "481", ""},
		"BYE with another tag":    {"BYE", []siptest.Option{siptest.Tag("stranger")}, same, "481", ""},
		"BYE for another call":    {"BYE", nil, swap("Call-ID: ", "Call-ID: x"), "481", ""},
		"BYE with a bad CSeq":     {"BYE", nil, swap("CSeq: 1 BYE", "CSeq: x BYE"), "400", ""},
		"BYE cut short":           {"BYE", nil, swap("Content-Length: 0", "Content-Length: 9"), "400", ""},
		"BYE in another version":  {"BYE", nil, swap("SIP/2.0\r\n", "SIP/3.0\r\n"), "505", ""},
		"legacy INFO":             {"INFO", []siptest.Option{siptest.SendData()}, same, "200", ""},
		"another INFO package":    {"INFO", []siptest.Option{siptest.Header("Info-Package: dtmf")}, same, "469", "Recv-Info: EmergencyCallData.eCall.MSD"},
		"a foreign INFO body":     {"INFO", []siptest.Option{siptest.Package(), siptest.Body("text/plain", "hi")}, same, "415", "Accept: "},
		"a broken control block":  {"INFO", []siptest.Option{siptest.Package(), siptest.Control("<request")}, same, "400", ""},
		"a spaced tag":            {"OPTIONS", nil, swap(";tag=psap", " ; Tag = psap"), "200", " ; Tag = psap\r\n"},
		"a bare URN in From":      {"OPTIONS", nil, swap("<urn:service:sos.ecall.automatic>", "urn:service:sos.ecall.automatic"), "200", ""},
		"a quoted Via parameter":  {"OPTIONS", nil, swap(";branch", `;oc-algo="loss,rate" ; rport; branch`), "200", `;oc-algo="loss,rate" ;rport=5060; branch`},
		"bare line feeds":         {"OPTIONS", nil, func(raw string) string { return "\r\n" + strings.ReplaceAll(raw, "\r\n", "\n") }, "200", ""},
	} {
		t.Run(name, func(t *testing.T) {
			scenario(t, func(l *lab) {
				call, peer, invite := l.connect()
				invite.Send(tc.edit(invite.Request(tc.method, tc.options...)))
				assert.Contains(l, peer.Expect(tc.status).Raw, tc.with)
				assert.Equal(l, voice, l.voiceGoesTo())
				l.stillUp(call)
			})
		})
	}
}

func TestRequestsOutsideACall(t *testing.T) {
	scenario(t, func(l *lab) {
		call, peer, invite := l.connect()
		for method, status := range map[string]string{"OPTIONS": "200", "INVITE": "480", "MESSAGE": "405", "INFO": "481"} {
			raw := strings.Replace(invite.Request(method), "Call-ID: ", "Call-ID: other", 1)
			invite.Send(strings.Replace(raw, "invalid>;tag=", "invalid>;x=", 1))
			assert.Contains(l, peer.Expect(status).Header.Get("To"), ";tag=")
		}
		assert.Equal(l, 1, l.loops(), "they cost no state")
		l.stillUp(call)
	})
}

func TestRepeatedRequestIsAnsweredAgainButActedOnOnce(t *testing.T) {
	scenario(t, func(l *lab) {
		call, peer, invite := l.connect()
		info := invite.Ask("INFO", siptest.Package(), siptest.SendData())
		invite.Send(info)
		await[Info](l, call)
		l.stillUp(call)
		assert.Len(l, peer.All("200"), 2)

		peer.Expect("200")
		invite.Ask("INFO", siptest.Package(), siptest.SendData(), siptest.Seq(1))
		peer.Expect("500")

		bye := invite.Ask("BYE")
		await[Ended](l, call)
		time.Sleep(10 * time.Second)
		invite.Send(bye)
		synctest.Wait()
		assert.Len(l, peer.All("200"), 4)
	})
}

func TestInfoBeforeTheAnswer(t *testing.T) {
	t.Run("in an early dialog", func(t *testing.T) {
		scenario(t, func(l *lab) {
			peer := l.peer(pcscf)
			call := l.dial(pcscf)
			invite := peer.Expect("INVITE")
			invite.Reply(180, siptest.Tag("a"))
			invite.Reply(180, siptest.Tag("b"))
			invite.Ask("INFO", siptest.Tag("a"), siptest.Package(), siptest.SendData())
			peer.Expect("200")
			call.Reply(await[Info](l, call), sipmsg.Info(sipmsg.NewMSDPart([]byte{3})))
			assert.Contains(l, peer.Expect("INFO").Header.Get("To"), "tag=a")
		})
	})
	t.Run("overtaking the 200", func(t *testing.T) {
		scenario(t, func(l *lab) {
			peer := l.peer(pcscf)
			call := l.dial(pcscf)
			invite := peer.Expect("INVITE")
			invite.Ask("INFO", siptest.Package(), siptest.SendData())
			peer.Expect("200")
			invite.Reply(200, siptest.SDP(voice))
			await[Connected](l, call)
			call.Reply(await[Info](l, call), sipmsg.Info(sipmsg.NewMSDPart([]byte{3})))
			peer.Expect("ACK")
			assert.Equal(l, "sip:psap@"+pcscf, string(peer.Expect("INFO").URI))
		})
	})
}

func TestFailedInfoLeavesTheCallUp(t *testing.T) {
	for status, reason := range map[int]string{0: "no response", 408: "408 Status", 469: "469 Status", 481: "481 Status"} {
		scenario(t, func(l *lab) {
			call, peer, _ := l.connect()
			call.SendInfo(sipmsg.Info(sipmsg.NewMSDPart([]byte{3})))
			if info := peer.Expect("INFO"); status != 0 {
				info.Reply(status)
			}
			assert.Equal(l, reason, await[InfoFailed](l, call).Reason)
			assert.Equal(l, voice, l.voiceGoesTo())
			l.stillUp(call)
		})
	}
}

func TestMangledMessagesNeverEndACall(t *testing.T) {
	scenario(t, func(l *lab) {
		call, _, invite := l.connect()
		random := rand.New(rand.NewPCG(8147, 1))
		for i := range 2000 {
			raw := []byte([]string{
				invite.Request("INFO", siptest.Package(), siptest.SendData()),
				invite.Request("INVITE", siptest.SDP(voice)),
				invite.Request("ACK", siptest.SDP(voice)),
				invite.Response(200, siptest.SDP(voice)),
				invite.Response(486),
			}[i%5])
			for range 1 + random.IntN(4) {
				raw[random.IntN(len(raw))] = "\x00\r\n ;,:<>\"\\=@/\xff"[random.IntN(15)]
			}
			invite.Send(string(raw[:len(raw)-random.IntN(2)*random.IntN(len(raw))]))
			synctest.Wait()
		}
		assert.LessOrEqual(l, len(call.served), maxServed)
		assert.LessOrEqual(l, len(call.dialogs), 2*maxDialogs)
		require.Equal(l, connected, call.state)
	})
}
