package main

import (
	"bytes"
	"encoding/json"
	"encoding/xml"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func stream(t *testing.T, events ...event) *bytes.Buffer {
	var b bytes.Buffer
	for _, e := range events {
		require.NoError(t, json.NewEncoder(&b).Encode(e))
	}
	return &b
}

func peer(test, name string) event {
	return event{Action: "attr", Test: test, Key: "peer", Value: name}
}
func did(action, test string) event { return event{Action: action, Test: test} }

func TestVerdict(t *testing.T) {
	for name, c := range map[string]struct {
		events []event
		want   string
	}{
		"a group is no scenario": {
			[]event{peer("TestA/x", "P"), did("pass", "TestA/x"), did("pass", "TestA"), did("pass", "")}, "1 passed, 0 failed",
		},
		"a failure counts once": {
			[]event{peer("TestA/x", "P"), did("fail", "TestA/x"), did("fail", "TestA"), did("fail", "")}, "0 passed, 1 failed",
		},
		"a group that fails by itself": {
			[]event{peer("TestA/x", "P"), did("pass", "TestA/x"), did("fail", "TestA"), did("fail", "")}, "1 passed, 1 failed",
		},
		"a skip":                 {[]event{peer("TestA", "P"), did("pass", "TestA"), did("skip", "TestB"), did("pass", "")}, "1 passed, 1 failed"},
		"a crash inside a test":  {[]event{did("run", "TestA")}, "0 passed, 1 failed"},
		"a crash after the last": {[]event{peer("TestA", "P"), did("pass", "TestA")}, "1 passed, 1 failed"},
		"an emptied group":       {[]event{did("pass", "TestA"), did("pass", "")}, "0 passed, 1 failed"},
		"no output at all":       {nil, "0 passed, 1 failed"},
	} {
		t.Run(name, func(t *testing.T) {
			var out strings.Builder
			err := report(stream(t, c.events...), &out, "")
			assert.True(t, strings.HasSuffix(out.String(), "\n"+c.want+"\n"), out.String())
			assert.Equal(t, strings.HasSuffix(c.want, " 0 failed"), err == nil, "error: %v", err)
		})
	}
}

func TestTableAndJUnit(t *testing.T) {
	events := stream(t,
		peer("TestB", "SIPp"), event{Action: "output", Test: "TestB", Output: "<log>\x00\n"}, did("fail", "TestB"),
		peer("TestA", "Kamailio"), peer("TestA", "SIPp"), peer("TestA", "SIPp"),
		event{Action: "output", Test: "TestA", Output: "unseen\n"}, event{Action: "pass", Test: "TestA", Elapsed: 1.5},
		did("fail", ""))
	var out strings.Builder
	path := filepath.Join(t.TempDir(), "new", "junit.xml")
	require.ErrorIs(t, report(events, &out, path), errFailed)
	assert.Equal(t, "==== B\n<log>\x00\n"+`
PEER            SCENARIO  RESULT  TIME
Kamailio, SIPp  A         pass    1.5s
SIPp            B         FAIL    0.0s

1 passed, 1 failed
`, out.String())

	data, err := os.ReadFile(path)
	require.NoError(t, err)
	var suite junitSuite
	require.NoError(t, xml.Unmarshal(data, &suite))
	assert.Equal(t, junitSuite{
		XMLName: xml.Name{Local: "testsuite"}, Name: "interop", Tests: 2, Failures: 1,
		Cases: []junitCase{{"Kamailio, SIPp", "A", 1.5, nil}, {"SIPp", "B", 0, &junitFailure{fail, "<log>\uFFFD\n"}}},
	}, suite)
}

func FuzzRead(f *testing.F) {
	f.Add(`{"Action":"attr","Test":"TestA/x","Key":"peer","Value":"P"} {"Action":"pass"}`)
	f.Fuzz(func(t *testing.T, events string) {
		rows, err := read(strings.NewReader(events))
		assert.Equal(t, err == nil, len(rows) > 0, "a run has rows or an error")
	})
}
