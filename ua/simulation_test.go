package ua

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ecall-ua/ecall-ua/internal/modem/modemsim"
	"github.com/ecall-ua/ecall-ua/msdbody"
)

var seeds = flag.String("seeds", "1-60", "the seed `N`, or the range FIRST-LAST, for TestSimulation")

// TestSimulation plays whole incidents in worlds drawn from seeds, and judges the unit by what the far
// ends saw. A seed fixes the world but not Go's scheduler, so a rare failure may need -count.
//
//	go test ./ua -run Simulation -seeds 1-10000
func TestSimulation(t *testing.T) {
	var first, last uint64
	n, _ := fmt.Sscanf(*seeds, "%d-%d", &first, &last)
	require.NotZero(t, n, "-seeds takes N or FIRST-LAST")
	if testing.Short() { // which is for emulation
		last = min(last, first+9)
	}
	for seed := first; seed <= max(first, last); seed++ {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			var p *play
			defer func() {
				if stuck := recover(); stuck != nil {
					t.Error("goroutines were left behind:", stuck)
				}
				if t.Failed() && p != nil {
					t.Logf("again with -run Simulation -seeds %d\n%s%s", seed, p.scenario, p.chronicle())
				}
			}()
			inVehicle(t, func(r *rig) {
				d := dice{rand.New(rand.NewPCG(seed, 0))}
				p = &play{world: newWorld(r, draw(d), d)}
				p.perform()
				p.judge()
			})
		})
	}
}

// play is a story being acted out.
type play struct {
	*world
	dir      string
	triggers []*trigger
}

// trigger is a request that the unit accepted.
type trigger struct {
	Type     Type
	at       time.Time
	incident *Incident
	// withdrawn says that it was cancelled, or taken over by an automatic one.
	withdrawn bool
	// restarts counts those during its life, and superseded says that a later emergency had taken its
	// place in the journal by then.
	restarts   int
	superseded bool
}

func (t *trigger) isEmergency() bool {
	return t.Type == Automatic || t.Type == Manual || t.Type == Dial
}

func (t *trigger) running() bool {
	select {
	case <-t.incident.done:
		return false
	default:
		return true
	}
}

func (p *play) perform() {
	p.locked(p.watch)
	if p.boot(); p.Standby {
		p.dir = p.TempDir()
		p.standby(p.dir)
	}
	for _, step := range p.Story {
		time.Sleep(step.After)
		p.locked(func() { p.note("STORY: %s", step.Act) })
		p.act(step.Act)
	}
	// A hold for coverage, the redials after a failure and after a drop, for two incidents in a row.
	limit := time.Now().Add(2 * (p.Timers.NoCoverage + 3*max(p.Timers.Redial, time.Minute)))
	for quiet := 0; quiet < 12 && time.Now().Before(limit); quiet++ {
		if time.Sleep(time.Second); p.agent.Status().Kind != "" {
			quiet = 0
		}
	}
	assert.Empty(p, p.agent.Status().Kind, "an incident does not end")
	time.Sleep(20 * time.Second) // for late answers, and their release
	if p.Module != nil && p.Module.Fault == slow {
		time.Sleep(100 * p.Module.For) // for the commands that have piled up
	}
}

func (p *play) act(act Type) {
	switch act {
	case cancels:
		if p.agent.Cancel() == nil {
			last := p.triggers[len(p.triggers)-1]
			last.withdrawn = last.withdrawn || last.Type == Manual && !last.incident.begun
		}
	case callsBackPS:
		if p.Standby && len(p.centres) > 0 {
			p.locked(p.centres[0].callBack)
		}
	case callsBackCS:
		if p.Standby && p.sim != nil && p.elapsed() >= p.Blackout {
			p.sim.Ring("+4930110", modemsim.FarEnd{After: 10 * time.Second, AskAgain: 500 * time.Millisecond, Talk: 2 * time.Second})
		}
	case restarts:
		if p.Standby {
			p.restart()
		}
	default:
		p.request(act)
	}
}

func (p *play) request(act Type) {
	req, at := Request{Type: act, Number: "112"}, time.Now()
	if act == dialsHome {
		req = Request{Type: Dial, Number: "+4930555"}
	}
	synctest.Wait()
	before := p.agent.Status().Kind
	incident, err := p.agent.Start(p.Context(), req)
	if err != nil {
		p.locked(func() { p.note("refused: %v", err) })
		if act == Automatic {
			assert.True(p, errors.Is(err, ErrBusy) && before == KindECall, "a crash was turned away: %v", err)
		}
		return
	}
	for _, earlier := range p.triggers {
		earlier.withdrawn = earlier.withdrawn || earlier.incident == incident
	}
	p.triggers = append(p.triggers, &trigger{Type: act, at: at, incident: incident})
}

func (p *play) restart() {
	synctest.Wait()
	latest := true
	for _, t := range slices.Backward(p.triggers) {
		if t.isEmergency() && !t.withdrawn {
			if t.running() || t.restarts > 0 {
				t.restarts, t.superseded = t.restarts+1, t.superseded || !latest
			}
			latest = false
		}
	}
	p.stop()
	if driver, ok := p.config.Modem.(io.Closer); ok {
		require.NoError(p, driver.Close())
		p.drive()
	}
	p.standby(p.dir)
}

func (p *play) judge() {
	synctest.Wait()
	events := p.events.all()
	p.mu.Lock()
	defer p.mu.Unlock()
	seen, kept := p.seen, p.kept
	if p.sim != nil {
		seen = append(seen, p.sim.MSDs()...)
		for i, call := range p.sim.Calls() {
			kept = append(kept, call.Received...)
			assert.True(p, call.Ended || p.stranded[i] || !call.Answered && call.Command == "", "the module's call %d was left up", i)
		}
	}
	for name, call := range p.legs {
		assert.True(p, !call.confirmed || call.released || call.over, "the call %s was left up", name)
	}

	var allowed time.Duration
	if p.Module != nil && p.Module.Fault == slow {
		allowed = 3 * p.Module.For // the hang-up waits its turn on the AT port
	}
	assert.LessOrEqual(p, p.doubled, allowed, "two calls were live at once")

	for _, msd := range seen {
		assert.True(p, slices.ContainsFunc(p.triggers, func(t *trigger) bool { return !t.withdrawn && t.made(msd) }),
			"the MSD %X has the time and kind of no trigger that stood", msd)
	}
	if slices.ContainsFunc(events, func(e Event) bool { return e.MSDDelivered || e.MSD == MSDAcknowledged }) {
		assert.NotEmpty(p, kept, "an MSD is reported as delivered, but no PSAP has one")
	}
	for _, t := range p.triggers {
		if t.withdrawn || t.running() {
			continue
		}
		if t.incident.Wait().MSDDelivered {
			assert.True(p, slices.ContainsFunc(kept, t.made), "the MSD of the %s call is reported as delivered, but no PSAP has it", t.Type)
		}
		if t.isEmergency() && !t.superseded && t.restarts <= maxRecoveries && (p.imsWorks() || p.csWorks()) {
			assert.True(p, slices.ContainsFunc(p.reached, func(at time.Time) bool { return !at.Before(t.at) }),
				"the %s call at %s reached nobody; IMS works: %t, CS works: %t", t.Type, t.at.Sub(p.began), p.imsWorks(), p.csWorks())
		}
	}
}

// made reports whether an MSD is this trigger's.
func (t *trigger) made(encoded []byte) bool {
	msd, err := msdbody.Decode(encoded)
	return err == nil && int64(msd.Timestamp) == t.at.Unix() && msd.Automatic == (t.Type == Automatic) && msd.TestCall == (t.Type == Test)
}

// chronicle merges the world's account with the unit's events.
func (p *play) chronicle() string {
	lines := slices.Clone(p.account)
	for _, e := range p.events.values {
		lines = append(lines, fmt.Sprintf("%8.3f  UNIT: %s", e.Time.Sub(p.began).Seconds(), e))
	}
	slices.SortStableFunc(lines, func(a, b string) int { return strings.Compare(a[:8], b[:8]) })
	return strings.Join(lines, "\n")
}
