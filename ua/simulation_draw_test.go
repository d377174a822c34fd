package ua

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/ecall-ua/ecall-ua/internal/modem/modemsim"
)

// scenario is all that a seed decides: the unit's settings, the world around it, and what happens.
type scenario struct {
	Policy    Policy
	Transport Transport
	Discovery discovery
	Password  bool
	Standby   bool
	Card      string
	HungHooks bool
	Timers    Timers

	Link     link
	DNSFails bool
	Centres  []conduct
	Module   *module
	// Blackout is how long there is no coverage at first.
	Blackout time.Duration

	Story []happening
}

// discovery is how the unit learns of its P-CSCFs.
type discovery string

const (
	byAddress discovery = "addresses"
	byNames   discovery = "a name each"
	byOneName discovery = "one name"
	byBearer  discovery = "the emergency bearer"
)

// link is what the network does to each datagram. Jitter reorders them.
type link struct {
	Loss, Duplication float64
	Delay, Jitter     time.Duration
}

// conduct is how a P-CSCF, and the PSAP behind it, treat every call.
type conduct struct {
	Manner   manner
	Status   int // of a refusal
	Register int // the answer to REGISTER, 0 for none; a 401 is followed by 200
	Receipt  receipt
	TCP      bool
	// Talk is the time until it hangs up, 0 for never. With Mute it sends no voice.
	Talk       time.Duration
	Mute, Asks bool
}

type manner string

const (
	answers     manner = "answers"
	ringsFirst  manner = "rings, then answers"
	forks       manner = "answers twice"
	challenges  manner = "challenges, then answers"
	chokes      manner = "answers SDP alone"
	answersLate manner = "answers too late"
	refuses     manner = "refuses"
	ringsOn     manner = "rings for ever"
	onlyTries   manner = "says only 100"
	saysNothing manner = "says nothing"
	portClosed  manner = "has its port closed"
	hostDown    manner = "is down"
)

type receipt string

const (
	acks        receipt = "acknowledges"
	nacks       receipt = "cannot read the MSD"
	acksAnother receipt = "acknowledges another part"
	ignoresMSD  receipt = "ignores the MSD"
)

// module is the cellular module, and the circuit-switched network behind it.
type module struct {
	Dialect modemsim.Dialect
	Script  []modemsim.FarEnd
	Fault   moduleFault
	// An outage, or a reboot, comes At that time. For is its length, or the delay of each command.
	At, For time.Duration
}

type moduleFault string

const (
	sound        moduleFault = "none"
	dead         moduleFault = "dead"
	slow         moduleFault = "slow"
	refusesECall moduleFault = "refuses eCalls"
	refusesDials moduleFault = "refuses all calls"
	cardFails    moduleFault = "cannot read the card"
	freezes      moduleFault = "freezes"
	vanishes     moduleFault = "vanishes"
	reboots      moduleFault = "reboots"
)

// happening is a step of the story: a request of that type, or one of the acts below.
type happening struct {
	After time.Duration
	Act   Type
}

const (
	cancels     Type = "cancel"
	dialsHome   Type = "dial a normal number"
	callsBackPS Type = "callback over IMS"
	callsBackCS Type = "callback to the modem"
	restarts    Type = "restart"
)

type dice struct{ *rand.Rand }

func pick[T any](d dice, from ...T) T { return from[d.IntN(len(from))] }

func (d dice) oneIn(n int) bool { return d.IntN(n) == 0 }

func (d dice) millis(from, to int) time.Duration {
	return time.Duration(from+d.IntN(to-from+1)) * time.Millisecond
}

func draw(d dice) scenario {
	s := scenario{
		Policy:    pick(d, PolicyAuto, PolicyAuto, PolicyCSFirst, PolicyPSFirst, PolicyPSOnly, PolicyCSOnly),
		Transport: pick(d, TransportUDP, TransportUDP, TransportAuto, TransportAuto, TransportTCP),
		Discovery: pick(d, byAddress, byAddress, byNames, byOneName, byBearer),
		Password:  d.oneIn(2), Standby: !d.oneIn(3), HungHooks: d.oneIn(8), DNSFails: d.oneIn(6),
		Card: pick(d, "", "absent", "ecall-and-normal", "ecall-only", "ecall-uris", "call-control"),
		Timers: Timers{
			EmergReg: d.millis(4000, 6000), EmergRequest: d.millis(4000, 6000), NoAnswer: d.millis(4000, 6000),
			Redial: pick(d, Off, 2*time.Minute, 2*time.Minute), Cancel: pick(d, 0, 3*time.Second),
			MediaTimeout: 2 * time.Second, ClearDown: d.millis(2500, 5000), NoCoverage: 5 * time.Minute,
		},
	}
	if d.oneIn(2) {
		s.Link = link{pick(d, 0, 0.05, 0.15), pick(d, 0, 0.2), d.millis(0, 200), d.millis(0, 150)}
	}
	for range 1 + d.IntN(3) {
		s.Centres = append(s.Centres, drawConduct(d))
	}
	if s.Discovery == byBearer {
		s.Centres = s.Centres[:min(len(s.Centres), 2)] // all that +CGCONTRDP has room for
	}
	if s.Discovery == byBearer || s.Policy == PolicyCSOnly || !d.oneIn(3) {
		s.Module = drawModule(d)
		if s.Module.Fault == sound && d.oneIn(5) {
			s.Blackout = d.millis(1000, 200_000)
		}
	}
	s.Story = []happening{{d.millis(0, 1) * 3000, pick(d, Automatic, Automatic, Automatic, Manual, Manual, Dial, Test, Reconfigure, dialsHome)}}
	for range d.IntN(5) {
		act := pick(d, Automatic, Automatic, Manual, Dial, Test, cancels, cancels, callsBackPS, callsBackPS, callsBackCS, restarts, restarts)
		s.Story = append(s.Story, happening{pick(d, 0, d.millis(1, 3000), d.millis(1, 3000), d.millis(3000, 20_000)), act})
	}
	return s
}

func drawConduct(d dice) conduct {
	return conduct{
		Manner: pick(d, answers, answers, answers, ringsFirst, forks, challenges, chokes, answersLate, answersLate,
			refuses, refuses, refuses, ringsOn, onlyTries, saysNothing, portClosed, hostDown),
		Status:   pick(d, 302, 380, 400, 403, 404, 408, 416, 480, 486, 488, 500, 503, 503, 504, 600, 603),
		Register: pick(d, 200, 200, 401, 401, 403, 503, 0),
		Receipt:  pick(d, acks, acks, acks, nacks, acksAnother, ignoresMSD),
		TCP:      !d.oneIn(4), Talk: pick(d, 0, d.millis(500, 2000)), Mute: d.oneIn(6), Asks: d.oneIn(3),
	}
}

func drawModule(d dice) *module {
	m := &module{
		Dialect: pick(d, modemsim.Standard, modemsim.Telit, modemsim.SIMCom, modemsim.Cinterion),
		Fault:   pick(d, sound, sound, sound, sound, dead, slow, refusesECall, refusesDials, cardFails, freezes, vanishes, reboots),
		At:      d.millis(0, 8000), For: d.millis(500, 20_000),
	}
	if m.Fault == slow {
		m.For = d.millis(20, 1500)
	}
	for range 1 + d.IntN(2) {
		m.Script = append(m.Script, modemsim.FarEnd{
			Outcome: pick(d, modemsim.Answer, modemsim.Answer, modemsim.Answer, modemsim.Busy, modemsim.NoCarrier, modemsim.NoAnswer, modemsim.RingForever),
			After:   d.millis(600, 2500), IgnoreMSD: d.oneIn(4), AskAgain: pick(d, 0, time.Second), Talk: pick(d, 0, d.millis(400, 2400)),
			Cause: pick(d, "", "", modemsim.RadioLinkFailure),
		})
	}
	return m
}

// imsWorks says that an emergency call is owed an answer over IMS. Without redials there is one
// round, which is owed only to the first P-CSCF, on a link that loses nothing.
func (s scenario) imsWorks() bool {
	registers := func(c conduct) bool { return c.Register == 200 || c.Register == 401 }
	hasCredentials := s.Password || s.Module != nil && s.Card != "" && s.Card != "absent"
	works := func(c conduct) bool {
		if hasCredentials && !registers(c) && c.Register != 403 && slices.ContainsFunc(s.Centres, registers) {
			return false // the unit passes it over, and calls where it is registered
		}
		takes := slices.Contains([]manner{answers, ringsFirst, forks, chokes}, c.Manner) || c.Manner == challenges && s.Password
		return takes && (c.TCP || s.Transport != TransportTCP)
	}
	switch {
	case s.Policy == PolicyCSOnly,
		s.DNSFails && (s.Discovery == byNames || s.Discovery == byOneName),
		s.Discovery == byBearer && !s.moduleAnswers():
		return false
	case s.Timers.Redial != Off:
		return slices.ContainsFunc(s.Centres, works)
	}
	return works(s.Centres[0]) && s.Link.Loss == 0 && s.Blackout == 0
}

// csWorks says that an emergency call is owed an answer on the modem.
func (s scenario) csWorks() bool {
	if s.Policy == PolicyPSOnly || !s.moduleAnswers() || s.Module.Fault == refusesDials {
		return false
	}
	script := s.Module.Script
	if s.Timers.Redial != Off {
		script = script[len(script)-1:]
	} else if s.Blackout > 0 {
		return false
	}
	return !slices.ContainsFunc(script, func(f modemsim.FarEnd) bool { return f.Outcome != modemsim.Answer })
}

// moduleAnswers says that there is a module, and that it takes commands in good time, or will again
// before the redials are over.
func (s scenario) moduleAnswers() bool {
	if s.Module == nil {
		return false
	}
	switch s.Module.Fault {
	case dead:
		return false
	case slow:
		return s.Module.For < 300*time.Millisecond
	case freezes, vanishes, reboots:
		return s.Timers.Redial != Off
	}
	return true
}

func (s scenario) String() string {
	text := fmt.Sprintf("policy %s, transport %s, P-CSCFs by %s, password %t, standby %t, card %q, hung hooks %t\ntimers %+v\n"+
		"link %+v, DNS fails %t, blackout %s\nmodule %+v\n",
		s.Policy, s.Transport, s.Discovery, s.Password, s.Standby, s.Card, s.HungHooks, s.Timers, s.Link, s.DNSFails, s.Blackout, s.Module)
	for i, c := range s.Centres {
		text += fmt.Sprintf("P-CSCF %s %+v\n", centreAddr(i).Addr(), c)
	}
	return text
}
