package journal

import (
	"bytes"
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// golden is what testdata/version1 holds. Neither may ever change: every release must open that file.
func golden() Record {
	at := Stamp{Wall: time.Date(2026, 3, 1, 12, 0, 0, 5e8, time.UTC), Trusted: true, BootID: "b007", Uptime: time.Minute}
	return Record{
		Incident: &Incident{
			Type: Dial, Number: "112", To: "urn:service:sos", Triggered: at.Wall.Add(-time.Second), Accepted: at,
			MSD: []byte{3, 0, 255}, GivenMSD: true,
			Finished: true, Delivered: true, Recoveries: 2,
		},
		Callback:            &Deadline{at, time.Hour},
		InactivityEmergency: &Deadline{at, 12 * time.Hour},
		InactivityTest:      &Deadline{Stamp{Wall: at.Wall}, time.Second},
	}
}

func goldenFile(tb testing.TB) []byte {
	data, err := os.ReadFile("testdata/version1")
	require.NoError(tb, err)
	return data
}

func framed(body string) []byte {
	return fmt.Appendf(nil, "ecall-ua journal 1\n%s\n%s\n", checksum([]byte(body)), body)
}

func TestVersion1Opens(t *testing.T) {
	dir := t.TempDir()
	require.NoError(t, os.WriteFile(copyPaths(dir)[0], goldenFile(t), 0o600))
	record, warnings := reopen(t, dir)
	assert.Empty(t, warnings)
	assert.Equal(t, golden(), record)
}

func TestUnknownFieldsAreIgnored(t *testing.T) {
	e, err := decode(framed(`{"sequence":1,"new":[],"record":{"incident":{"type":"manual","colour":"red"},"more":1}}`))
	require.NoError(t, err)
	assert.Equal(t, Record{Incident: &Incident{Type: Manual}}, e.Record)
}

func TestNoDamageGoesUnseen(t *testing.T) {
	whole := bytes.TrimRight(goldenFile(t), " ")
	for i := range whole {
		_, err := decode(whole[:i])
		require.Error(t, err, "cut at %d", i)
		for bit := range 8 {
			flipped := bytes.Clone(whole)
			flipped[i] ^= 1 << bit
			_, err := decode(flipped)
			require.Error(t, err, "byte %d, bit %d", i, bit)
		}
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(bytes.Split(goldenFile(f), []byte{'\n'})[2])
	f.Add(framed("{}"))
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, file := range [][]byte{data, framed(string(data))} {
			e, err := decode(file)
			if err != nil {
				continue
			}
			if record, err := marshal(e.Record); err == nil {
				again, err := decode(encode(e.Sequence, record))
				require.NoError(t, err)
				assert.Equal(t, e.Sequence, again.Sequence)
			}
		}
	})
}

func TestAge(t *testing.T) {
	wall := time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)
	stamp := func(boot string, uptime, later time.Duration, trusted bool) Stamp {
		return Clock{Boot: func() (string, time.Duration) { return boot, uptime }}.Now(wall.Add(later), trusted)
	}
	const unknown = -1
	for name, test := range map[string]struct {
		then, now Stamp
		want      time.Duration
	}{
		"same boot, clock stepped": {stamp("a", 10, 0, true), stamp("a", 15, -time.Hour, true), 5},
		"same boot, no clock":      {stamp("a", 10, 0, false), stamp("a", 15, 0, false), 5},
		"rebooted":                 {stamp("a", 10, 0, true), stamp("b", 15, time.Hour, true), time.Hour},
		"no boot id":               {stamp("", 0, 0, true), stamp("", 0, time.Hour, true), time.Hour},
		"clock went back":          {stamp("a", 10, 0, true), stamp("b", 15, -1, true), unknown},
		"untrusted then":           {stamp("a", 10, 0, false), stamp("b", 15, 1, true), unknown},
		"untrusted now":            {stamp("a", 10, 0, true), stamp("b", 15, 1, false), unknown},
	} {
		age, known := test.then.Age(test.now)
		assert.Equal(t, test.want != unknown, known, name)
		assert.Equal(t, max(test.want, 0), age, name)
	}
}

func TestKernelClock(t *testing.T) {
	then := Clock{}.Now(time.Time{}, false)
	assert.Positive(t, then.Uptime)
	_, known := then.Age(Clock{}.Now(time.Time{}, false))
	assert.True(t, known)
}
