package ua

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ecall-ua/ecall-ua/internal/ims/siptest"
	"github.com/ecall-ua/ecall-ua/internal/modem/modemsim"
	"github.com/ecall-ua/ecall-ua/internal/netio/memnet"
	"github.com/ecall-ua/ecall-ua/internal/psap"
	"github.com/ecall-ua/ecall-ua/internal/resolve/dnstest"
	"github.com/ecall-ua/ecall-ua/msdbody"
)

const listen = "192.0.2.1:5060"

// standby starts the sidecar, or starts it again, with its journal in dir.
func (r *rig) standby(dir string) {
	r.stop()
	r.config.IMS.Listen = netip.MustParseAddrPort(listen)
	r.boot().Standby(dir)
	synctest.Wait()
}

func (r *rig) state() State {
	synctest.Wait()
	return r.agent.Status().State
}

// eCall runs an automatic eCall that the PSAP clears at once, and returns its INVITE.
func (r *rig) eCall(peer *siptest.Peer) *siptest.Message {
	incident := r.crash()
	invite := r.answer(peer)
	r.clear(peer, invite)
	incident.Wait()
	return invite
}

func (r *rig) ring(peer *siptest.Peer) *siptest.Message {
	call := peer.Call(netip.MustParseAddrPort(listen), siptest.SDP(voice), siptest.Header("Recv-Info: EmergencyCallData.eCall.MSD"))
	peer.Expect("100")
	return call
}

// callBack calls the vehicle, asks for an MSD and hangs up.
func (r *rig) callBack(peer *siptest.Peer) msdbody.MSD {
	r.Helper()
	call := r.ring(peer)
	ok := peer.Next()
	if ok.Status == 180 {
		ok = peer.Next()
	}
	require.Equal(r, 200, ok.Status)
	assert.NotContains(r, ok.Raw, "imei")
	call.Answered(ok)
	call.Ask("INFO", siptest.Package(), siptest.SendData())
	peer.Expect("200")
	info := peer.Expect("INFO")
	info.Reply(200)
	r.clear(peer, call)
	return r.msdIn(info)
}

func (r *rig) refusesCalls(peer *siptest.Peer, status string) {
	r.Helper()
	r.ring(peer)
	assert.Empty(r, peer.Expect(status).Body)
}

// packets counts the datagrams that the vehicle sends from now on.
func (r *rig) packets() *record[netip.AddrPort] {
	sent := &record[netip.AddrPort]{}
	r.net.Intercept(func(p memnet.Packet) []time.Duration {
		if p.From.Addr().String() == "192.0.2.1" {
			sent.add(p.To)
		}
		return []time.Duration{0}
	})
	return sent
}

func TestCallbackWindow(t *testing.T) {
	inVehicle(t, func(r *rig) {
		peer := r.peer()
		r.standby("")
		r.refusesCalls(peer, "480")
		first := r.msdIn(r.eCall(peer))
		assert.Equal(r, Status{State: StateCallback, Card: "not-configured", Mode: "none", CallbackSeconds: 3600}, r.agent.Status())

		for id := 2; id <= 3; id++ {
			time.Sleep(29 * time.Minute)
			r.agent.SetOccupants(new(id))
			fresh := r.callBack(peer)
			assert.Equal(r, []uint32{uint32(id), uint32(id), first.Timestamp}, []uint32{uint32(fresh.MessageID), uint32(fresh.Occupants), fresh.Timestamp})
		}
		time.Sleep(2 * time.Minute)
		assert.Equal(r, StateIdle, r.state(), "callbacks do not lengthen the window")
		r.refusesCalls(peer, "480")
		assert.Equal(r, []string{"ready", "state idle", "state calling", "state connected", "state callback"}, r.story(EventReady, EventState)[:5])
	})
}

func TestOnlyAnEmergencyOpensTheWindow(t *testing.T) {
	inVehicle(t, func(r *rig) {
		peer := r.peer()
		r.standby("")
		r.start(Request{Type: Test})
		r.clear(peer, r.answer(peer))
		r.refusesCalls(peer, "480")

		r.start(Request{Type: Dial, Number: "112"})
		invite := r.answer(peer)
		r.clear(peer, invite)
		synctest.Wait()
		r.ring(peer)
		assert.Empty(r, peer.Expect("200").Header.Get("Recv-Info"), "a dialled call has no MSD to give")
	})
}

func TestCallbackBetweenRedialsEndsThem(t *testing.T) {
	t.Run("over IMS, after a drop", func(t *testing.T) {
		inVehicle(t, func(r *rig) {
			r.config.Timers.Redial = 2 * time.Minute
			peer := r.peer()
			r.standby("")
			incident := r.crash()
			peer.Expect("INVITE").Reply(200, siptest.SDP(voice))
			peer.Expect("ACK")
			peer.Expect("BYE").Reply(200)
			peer.Expect("INVITE").Reply(480)
			peer.Expect("ACK")
			synctest.Wait()
			assert.EqualValues(r, 2, r.callBack(peer).MessageID)
			assert.Equal(r, "callback: cleared by the other side", incident.Wait().Reason)
			peer.Quiet(10 * time.Minute)
		})
	})
	t.Run("on the modem, while IMS is being tried", func(t *testing.T) {
		inVehicle(t, func(r *rig) {
			r.config.Policy, r.config.Timers.Redial = PolicyPSFirst, 2*time.Minute
			sim := r.modem(modemsim.Config{Dialect: modemsim.Telit})
			r.peer()
			r.standby("")
			incident := r.crash()
			time.Sleep(3 * time.Second)
			require.True(r, sim.Ring("112", modemsim.FarEnd{AskAgain: time.Second, Talk: 5 * time.Second}))
			assert.Equal(r, Result{KindECall, true, true, "callback: cleared by the other side"}, incident.Wait())
			assert.Empty(r, sim.Dials())
		})
	})
	t.Run("but not one whose caller has given up", func(t *testing.T) {
		inVehicle(t, func(r *rig) {
			sim := r.modem(modemsim.Config{}, modemsim.FarEnd{Talk: time.Second})
			r.peer()
			r.standby("")
			incident := r.crash()
			time.Sleep(time.Second)
			require.True(r, sim.Ring("112", modemsim.FarEnd{After: 2 * time.Second}))
			assert.Equal(r, "cleared by the other side", incident.Wait().Reason)
			assert.Equal(r, []string{"AT+CECALL=3"}, sim.Dials())
		})
	})
}

func TestSecondCallerDuringACall(t *testing.T) {
	t.Run("is refused while the voice flows", func(t *testing.T) {
		inVehicle(t, func(r *rig) {
			r.psap(psap.Behaviour{})
			other := siptest.Listen(r, r.core, "192.0.2.10:5070")
			r.standby("")
			r.crash()
			time.Sleep(time.Second)
			r.ring(other)
			other.Expect("180")
			other.Expect("486")
			assert.Equal(r, StateConnected, r.state())
		})
	})
	t.Run("is the PSAP, if the call turns out to have dropped", func(t *testing.T) {
		inVehicle(t, func(r *rig) {
			peer := r.peer()
			r.standby("")
			r.crash()
			r.answer(peer)
			time.Sleep(5 * time.Second)
			r.ring(peer)
			peer.Expect("180")
			peer.Expect("BYE").Reply(200)
			peer.Expect("200")
		})
	})
}

func TestCallbackOnTheModem(t *testing.T) {
	inVehicle(t, func(r *rig) {
		r.config.Policy = PolicyCSOnly
		sim := r.modem(modemsim.Config{Dialect: modemsim.Telit}, modemsim.FarEnd{Talk: 5 * time.Second})
		r.standby("")
		ring := func() modemsim.Call {
			require.True(r, sim.Ring("", modemsim.FarEnd{AskAgain: time.Second, Talk: 5 * time.Second}))
			time.Sleep(2 * time.Minute)
			return sim.Calls()[len(sim.Calls())-1]
		}
		assert.False(r, ring().Answered)
		r.crash().Wait()
		inside := ring()
		assert.True(r, inside.Answered)
		assert.Len(r, inside.Received, 1)
		time.Sleep(time.Hour)
		assert.False(r, ring().Answered)
	})
}

func TestNewCrashDuringACallbackIsANewIncident(t *testing.T) {
	inVehicle(t, func(r *rig) {
		peer := r.peer()
		r.standby("")
		r.eCall(peer)
		r.ring(peer).Answered(peer.Expect("200"))
		time.Sleep(5 * time.Second)
		r.crash()
		peer.Expect("BYE").Reply(200)
		msd := r.msdIn(peer.Expect("INVITE"))
		assert.Equal(r, []int64{1, r.began.Unix() + 5}, []int64{int64(msd.MessageID), int64(msd.Timestamp)})
	})
}

func TestT1(t *testing.T) {
	press := func(r *rig) (*siptest.Peer, *Incident) {
		r.config.Timers.Cancel = 5 * time.Second
		peer := r.peer()
		r.standby("")
		require.ErrorIs(r, r.agent.Cancel(), ErrNoCall)
		incident := r.start(Request{Type: Manual})
		peer.Quiet(2 * time.Second)
		return peer, incident
	}
	t.Run("runs out", func(t *testing.T) {
		inVehicle(t, func(r *rig) {
			peer, _ := press(r)
			_, err := r.agent.Start(r.Context(), Request{Type: Manual})
			require.ErrorIs(r, err, ErrBusy)
			assert.False(r, r.msdIn(peer.Expect("INVITE")).Automatic)
			assert.Equal(r, 5*time.Second, r.elapsed())
			assert.ErrorIs(r, r.agent.Cancel(), ErrCommitted)
		})
	})
	t.Run("is cancelled", func(t *testing.T) {
		inVehicle(t, func(r *rig) {
			peer, incident := press(r)
			require.NoError(r, r.agent.Cancel())
			assert.Equal(r, "cancelled", incident.Wait().Reason)
			assert.Equal(r, StateIdle, r.state())
			peer.Quiet(time.Minute)
		})
	})
	t.Run("is overtaken by a crash", func(t *testing.T) {
		inVehicle(t, func(r *rig) {
			peer, incident := press(r)
			assert.Same(r, incident, r.crash())
			assert.ErrorIs(r, r.agent.Cancel(), ErrCommitted)
			invite := peer.Expect("INVITE")
			assert.EqualValues(r, "urn:service:sos.ecall.automatic", invite.URI)
			assert.True(r, r.msdIn(invite).Automatic)
			assert.Equal(r, 2*time.Second, r.elapsed())
		})
	})
}

func TestSidecarKeepsRegisteredButAnEmergencyDoesNotWaitForThat(t *testing.T) {
	inVehicle(t, func(r *rig) {
		r.withPassword()
		peer := r.peer()
		r.standby("")
		peer.Expect("REGISTER")
		r.crash()
		r.admit(peer, EmergencyRegistration)
		peer.Expect("INVITE")
		assert.Zero(r, r.elapsed())
	})
}

func (r *rig) eCallOnly() *siptest.Peer {
	r.withPassword()
	r.config.IMS.PCSCF = []string{"pcscf.test:5060"}
	r.config.IMS.DNS = []netip.AddrPort{dnstest.Start(r, r.core, netip.MustParseAddrPort("192.0.2.10:53"), "pcscf.test. A 192.0.2.10").Addr}
	r.modem(modemsim.Config{Card: r.card("ecall-only")})
	return r.peer()
}

func (r *rig) isSilent(peer *siptest.Peer) {
	r.Helper()
	assert.Equal(r, StateInactive, r.state())
	sent, commands := r.packets(), len(r.sim.Commands())
	call := peer.Call(netip.MustParseAddrPort(listen), siptest.SDP(voice))
	call.Ask("OPTIONS")
	call.Ask("OPTIONS", siptest.Header("l: 99"))
	time.Sleep(24 * time.Hour)
	assert.Empty(r, sent.all())
	assert.Len(r, r.sim.Commands(), commands)
}

func TestECallOnlyUnit(t *testing.T) {
	inVehicle(t, func(r *rig) {
		peer, atStart := r.eCallOnly(), r.packets()
		r.standby("")
		assert.Empty(r, atStart.all())
		r.isSilent(peer)

		incident := r.crash()
		r.admit(peer, EmergencyRegistration)
		invite := peer.Expect("INVITE")
		r.admit(peer, NormalRegistration) // alongside the call, and not ahead of it
		assert.Empty(r, r.sim.Sent("AT+COPS=0"), "the AT port stays free for a dial")
		invite.Reply(200, siptest.SDP(voice), siptest.Ack(invite.MSDRef(), true))
		peer.Expect("ACK")
		synctest.Wait()
		assert.Len(r, r.sim.Sent("AT+COPS=0"), 1)
		r.clear(peer, invite)
		incident.Wait()
		cleared := time.Now()

		time.Sleep(11 * time.Hour)
		assert.Equal(r, StateCallback, r.state())
		assert.EqualValues(r, 2, r.callBack(peer).MessageID)
		time.Sleep(59 * time.Minute)
		assert.Equal(r, "0", r.admit(peer, NormalRegistration).Header.Get("Expires"))
		assert.Equal(r, 12*time.Hour, time.Since(cleared))
		r.isSilent(peer)
		assert.Empty(r, r.sim.Sent("AT+COPS=2", "AT+CFUN"))
	})
}

func TestECallOnlyTestCallRegistersFirstAndRunsItsOwnTimer(t *testing.T) {
	inVehicle(t, func(r *rig) {
		r.config.Timers.InactivityTest = 2 * time.Hour
		peer := r.eCallOnly()
		r.standby("")
		incident := r.start(Request{Type: Test})
		register := peer.Expect("REGISTER")
		assert.Len(r, r.sim.Sent("AT+COPS=0"), 1)
		peer.Quiet(time.Second)
		register.Reply(200)
		for _, req := range []*siptest.Message{peer.Next(), peer.Next()} { // the SUBSCRIBE and the INVITE
			req.Reply(486)
		}
		peer.Expect("ACK")
		incident.Wait()
		assert.Equal(r, StateIdle, r.state())
		r.refusesCalls(peer, "480")
		ended := time.Now()
		r.admit(peer, NormalRegistration)
		assert.Equal(r, 2*time.Hour, time.Since(ended))
		r.isSilent(peer)
	})
}

func TestLeavingTheInactiveState(t *testing.T) {
	inVehicle(t, func(r *rig) {
		peer := r.eCallOnly()
		r.standby("")
		r.sim.SetNetwork(*network("XX---"))
		assert.Equal(r, StateIdle, r.state(), "coverage is lost")
		peer.Quiet(time.Hour)
		r.sim.SetNetwork(*network("NN---"))
		r.isSilent(peer)

		r.sim.SetCard(nil)
		time.Sleep(time.Second)
		assert.Equal(r, StateIdle, r.state(), "the card is removed")
		peer.Quiet(time.Hour)
		r.sim.SetCard(r.card("ecall-and-normal"))
		r.admit(peer, NormalRegistration)
		r.sim.Refresh(r.card("ecall-only"))
		assert.Equal(r, "0", r.admit(peer, NormalRegistration).Header.Get("Expires"))
		r.isSilent(peer)
	})
}

func TestUnitWhoseCardCannotBeReadYetStaysSilent(t *testing.T) {
	inVehicle(t, func(r *rig) {
		peer, sent := r.eCallOnly(), r.packets()
		r.sim.SetDead(true)
		r.standby("")
		time.Sleep(10 * time.Minute)
		r.sim.SetDead(false)
		time.Sleep(2 * time.Minute)
		assert.Empty(r, sent.all())
		r.isSilent(peer)
	})
}

// journalText returns every byte in the journal's folder.
func (r *rig) journalText(dir string) string {
	synctest.Wait()
	paths, err := filepath.Glob(filepath.Join(dir, "*"))
	require.NoError(r, err)
	var text []byte
	for _, path := range paths {
		content, err := os.ReadFile(path)
		require.NoError(r, err)
		text = append(text, content...)
	}
	return string(text)
}

// interrupt stops the sidecar in the middle of the call that it is placing.
func (r *rig) interrupt(peer *siptest.Peer) *siptest.Message {
	r.Helper()
	invite := peer.Expect("INVITE")
	r.stop()
	return invite
}

func TestInterruptedIncidentIsDialledAgain(t *testing.T) {
	for name, tc := range map[string]struct {
		pause     time.Duration
		lostClock bool
		redials   int
	}{
		"three times at most":            {time.Minute, false, 3},
		"while it is under an hour old":  {25 * time.Minute, false, 2},
		"once, if the clock cannot tell": {time.Minute, true, 1},
	} {
		t.Run(name, func(t *testing.T) {
			inVehicle(t, func(r *rig) {
				dir, peer := r.TempDir(), r.peer()
				r.standby(dir)
				crash, err := msdbody.CrashData{Impact: "front", DeltaVX: -40}.Additional()
				require.NoError(r, err)
				<-r.start(Request{Type: Automatic, Occupants: new(2), Additional: crash}).Stored()
				want := r.msdIn(r.interrupt(peer))
				require.Equal(r, crash, want.Additional)

				r.config.Position = nil // the receiver has no fix yet
				if tc.lostClock {
					r.config.Clock = func() (time.Time, bool) { return time.Unix(5, 0), false }
				}
				for i := range 5 {
					time.Sleep(tc.pause)
					r.bootID = fmt.Sprint("boot ", i)
					if r.standby(dir); i < tc.redials {
						invite := r.interrupt(peer)
						assert.Equal(r, want, r.msdIn(invite))
						assert.True(r, invite.Header.Has("Geolocation"))
					}
					peer.Quiet(time.Second)
				}
			})
		})
	}
}

func TestDialledEmergencyIsRecoveredToo(t *testing.T) {
	inVehicle(t, func(r *rig) {
		dir, peer := r.TempDir(), r.peer()
		r.standby(dir)
		r.start(Request{Type: Dial, Number: "police"})
		r.interrupt(peer)
		r.standby(dir)
		assert.EqualValues(r, "urn:service:sos.police", peer.Expect("INVITE").URI)
	})
}

func TestWindowSurvivesARestartAndThenErasesTheIncident(t *testing.T) {
	inVehicle(t, func(r *rig) {
		r.config.Timers.Cancel = 5 * time.Second
		dir, peer := r.TempDir(), r.peer()
		r.standby(dir)
		first := r.msdIn(r.eCall(peer))
		r.callBack(peer)
		r.start(Request{Type: Manual})
		require.NoError(r, r.agent.Cancel())
		assert.Contains(r, r.journalText(dir), `"msd"`)

		time.Sleep(40 * time.Minute)
		r.bootID = "second"
		r.standby(dir)
		peer.Quiet(10 * time.Minute) // neither the finished incident nor the cancelled one is dialled
		fresh := r.callBack(peer)
		assert.Equal(r, []uint32{3, first.Timestamp}, []uint32{uint32(fresh.MessageID), fresh.Timestamp})
		time.Sleep(10 * time.Minute)
		assert.Equal(r, StateIdle, r.state())
		assert.NotContains(r, r.journalText(dir), "incident")
	})
}

func TestInactivityTimerSurvivesARestart(t *testing.T) {
	inVehicle(t, func(r *rig) {
		r.config.IMS.NeverRegister = true
		dir, peer := r.TempDir(), r.eCallOnly()
		r.standby(dir)
		r.eCall(peer)
		time.Sleep(6 * time.Hour)
		r.standby(dir)
		time.Sleep(6*time.Hour - time.Minute)
		r.callBack(peer)
		time.Sleep(time.Minute)
		r.isSilent(peer)
		assert.NotContains(r, r.journalText(dir), "incident")
	})
}

func TestModemsCallOutlivesTheProcessAndIsAdopted(t *testing.T) {
	inVehicle(t, func(r *rig) {
		r.config.Policy = PolicyCSOnly
		dir, sim := r.TempDir(), r.modem(modemsim.Config{}, modemsim.FarEnd{Talk: time.Minute})
		r.standby(dir)
		r.crash()
		time.Sleep(10 * time.Second)
		r.stop()
		require.NoError(r, r.config.Modem.(ATModem).Close())
		require.Len(r, sim.LiveCalls(), 1)

		r.drive()
		r.standby(dir)
		assert.Equal(r, StateConnected, r.state())
		time.Sleep(time.Minute)
		assert.Equal(r, StateCallback, r.state())
		assert.Len(r, sim.Dials(), 1)
	})
}

func TestBrokenStoreNeverStopsACall(t *testing.T) {
	for name, spoil := range map[string]func(dir string) error{
		"not a folder": func(dir string) error { return os.WriteFile(dir, nil, 0o600) },
		"corrupt": func(dir string) error {
			inVehicle(t, func(r *rig) {
				r.standby(dir)
				r.crash()
			})
			paths, err := filepath.Glob(filepath.Join(dir, "*"))
			for _, path := range paths {
				require.NoError(t, os.WriteFile(path, []byte(strings.Repeat("\x00{", 99)), 0o600))
			}
			return err
		},
	} {
		dir := filepath.Join(t.TempDir(), "state")
		require.NoError(t, spoil(dir), name)
		inVehicle(t, func(r *rig) {
			r.psap(psap.Behaviour{Mode: psap.Busy})
			r.standby(dir)
			incident := r.crash()
			assert.True(r, incident.Wait().MSDDelivered, name)
			assert.Zero(r, r.elapsed(), name)
			<-incident.Stored()
			assert.Contains(r, r.logged(), "journal", name)
		})
	}
}

func TestECallThatWaitedBehindTheModemsCallIsDialledAfterARestart(t *testing.T) {
	inVehicle(t, func(r *rig) {
		r.config.Policy = PolicyCSOnly
		dir, sim := r.TempDir(), r.modem(modemsim.Config{}, modemsim.FarEnd{Talk: time.Minute})
		r.standby(dir)
		r.start(Request{Type: Dial, Number: "112"})
		time.Sleep(10 * time.Second)
		r.crash()
		r.stop()
		require.NoError(r, r.config.Modem.(ATModem).Close())

		r.drive()
		r.standby(dir)
		time.Sleep(40 * time.Second)
		assert.Equal(r, []string{"ATD112;"}, sim.Dials())
		time.Sleep(20 * time.Second)
		assert.Equal(r, []string{"ATD112;", "AT+CECALL=3"}, sim.Dials())
	})
}

func TestEmergencyCutsTheNormalRegistrationsBackOffShort(t *testing.T) {
	inVehicle(t, func(r *rig) {
		r.withPassword()
		peer := r.peer()
		r.standby("")
		peer.Expect("REGISTER").Reply(503, siptest.Header("Retry-After: 600"))
		time.Sleep(time.Second)
		r.crash()
		r.admit(peer, EmergencyRegistration)
		peer.Expect("INVITE")
		r.admit(peer, NormalRegistration)
		assert.Equal(r, time.Second, r.elapsed())
	})
}

func TestUnitWithADeadModemRegistersForItsCallback(t *testing.T) {
	inVehicle(t, func(r *rig) {
		r.withPassword()
		r.modem(modemsim.Config{}).SetDead(true)
		peer := r.peer()
		r.standby("")
		peer.Quiet(time.Minute + 15*time.Second)
		r.crash()
		r.admit(peer, EmergencyRegistration)
		peer.Expect("INVITE").Reply(180)
		r.admit(peer, NormalRegistration)
	})
}

func TestModemIsNotWokenWhileARedialMayNeedIt(t *testing.T) {
	inVehicle(t, func(r *rig) {
		r.config.IMS.NeverRegister = true
		peer := r.eCallOnly()
		r.standby("")
		incident := r.crash()
		invite := peer.Expect("INVITE")
		invite.Reply(200, siptest.SDP(voice))
		peer.Expect("ACK")
		peer.Quiet(10 * time.Second)
		assert.Empty(r, r.sim.Sent("AT+COPS=0"))
		r.clear(peer, invite)
		incident.Wait()
		synctest.Wait()
		assert.Len(r, r.sim.Sent("AT+COPS=0"), 1)
	})
}

func TestStrayCallersHoldNeitherTheLineNorMemory(t *testing.T) {
	inVehicle(t, func(r *rig) {
		peer, stray := r.peer(), siptest.Listen(r, r.core, "192.0.2.10:5070")
		r.standby("")
		r.eCall(peer)
		before := runtime.NumGoroutine()
		for range 1000 {
			stray.Call(netip.MustParseAddrPort(listen), siptest.SDP(voice))
			time.Sleep(time.Millisecond)
		}
		assert.Less(r, runtime.NumGoroutine()-before, 200)
		time.Sleep(10 * time.Second)
		assert.EqualValues(r, 2, r.callBack(peer).MessageID)
	})
}
