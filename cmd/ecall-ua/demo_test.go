package main

import (
	"encoding/json"
	"regexp"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// demoRun runs a command that must succeed without a warning, and returns its output. G.711 needs no
// library, so none can be missed.
func demoRun(t *testing.T, line string) string {
	result := execute(t, "", line+" --codecs PCMA")
	require.Equal(t, exitOK, result.code, "%s%s", result.stdout, result.stderr)
	assert.Empty(t, result.stderr)
	return result.stdout
}

// demoStory sums up each line of JSON in a few words.
func demoStory(t *testing.T, output string) (story []string) {
	for line := range strings.Lines(output) {
		var event struct {
			Time               time.Time
			Event, Kind, State string
		}
		require.NoError(t, json.Unmarshal([]byte(line), &event), line)
		assert.NotZero(t, event.Time, line)
		assert.NotEmpty(t, event.Event, line)
		story = append(story, strings.Join(strings.Fields(event.Event+" "+event.Kind+" "+event.State), " "))
	}
	return story
}

// demoInOrder wants lines that hold each of the texts, in that order for each party. Between parties
// there is no promise: a line that is over [settleTime] late loses its place.
func demoInOrder(t *testing.T, lines []string, texts ...string) {
	t.Helper()
	awaited := map[string][]string{}
	for _, text := range texts {
		party := strings.ToLower(regexp.MustCompile(`^(psap|PSAP|modem)`).FindString(text))
		awaited[party] = append(awaited[party], text)
	}
	for _, texts := range awaited {
		for _, line := range lines {
			if len(texts) > 0 && strings.Contains(line, texts[0]) {
				texts = texts[1:]
			}
		}
		assert.Empty(t, texts, "these do not follow in:\n%s", strings.Join(lines, "\n"))
	}
}

func TestTimelineWaitsForAnEarlierLine(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var stdout strings.Builder
		lines, first := (&cli{stdout: &stdout}).newTimeline(), time.Now()
		time.Sleep(time.Millisecond)
		lines.add(time.Now(), "vehicle", atCommand{Command: "effect"})
		time.Sleep(settleTime - time.Millisecond)
		lines.add(first, "modem", atCommand{Command: "cause"})
		time.Sleep(2 * settleTime)
		synctest.Wait()
		assert.Regexp(t, `^.*modem +cause\n.*vehicle +effect\n$`, stdout.String())
	})
}

func TestDemoScenarios(t *testing.T) {
	t.Parallel()
	stories := map[string][]string{
		"ecall":       {"psap_invite", "psap_msd", "psap_answer", "msd acknowledged", "psap_request", "psap_msd", "psap_ended"},
		"test":        {"psap_invite", "psap_msd", "msd acknowledged", "ended"},
		"busy":        {"psap_answer", "msd acknowledged", "ended"},
		"legacy":      {"psap_answer", "msd unacknowledged", "ended"},
		"cs-fallback": {"psap_answer", "attempt_failed", "modem_command", "msd acknowledged", "ended"},
		"ims": {"psap_registration", "registration normal registered", "registration emergency registered",
			"psap_invite", "msd acknowledged", "registration normal removed"},
		"callback": {"state inactive", "psap_invite", "state callback", "psap_callback", "psap_request", "psap_msd",
			"registration normal removed", "state inactive"},
	}
	require.Len(t, scenarios(), len(stories))
	// They wait rather than compute, so they run all at once, whatever the number of processors.
	var running sync.WaitGroup
	defer running.Wait()
	for name, want := range stories {
		running.Go(func() {
			t.Run(name, func(t *testing.T) {
				story := demoStory(t, demoRun(t, "demo --json "+name))
				demoInOrder(t, story, want...)
				assert.NotContains(t, story, "psap_finding")
			})
		})
	}
}

func TestDemoTimeline(t *testing.T) {
	t.Parallel()
	output := demoRun(t, "demo --vin WVWZZZ1JZXW000001 --set ims.pcscf=pcscf.invalid")
	demoInOrder(t, strings.Split(output, "\n"),
		"PSAP     INVITE urn:service:sos.ecall.automatic from 127.0.0.1:",
		"PSAP     decoded #1 automatic, M1, VIN WVWZZZ1JZXW000001",
		`PSAP     answered 200 with ack received="true", voice in PCMA`,
		"vehicle  MSD 1 acknowledged",
		"PSAP     asked for a fresh MSD",
		"PSAP     decoded #2")
	assert.Regexp(t, `vehicle  ended: .*audio: sent [1-9]\d* packets, heard [1-9]`, output)
	assert.Regexp(t, `PSAP     call ended: hung up; audio: heard [1-9]\d* packets, echoed [1-9]`, output)
}
