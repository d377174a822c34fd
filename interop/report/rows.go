package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
)

type result string

const (
	pass       result = "pass"
	fail       result = "FAIL"
	skipped    result = "FAIL (skipped)"
	unfinished result = "FAIL (unfinished)"
)

// row is a test, or with no name, the run as a whole.
type row struct {
	name       string
	isScenario bool
	peers      []string
	result     result
	seconds    float64
	output     []byte
}

func (r *row) passed() bool     { return r.result == pass }
func (r *row) peer() string     { return cmp.Or(strings.Join(r.peers, ", "), "-") }
func (r *row) scenario() string { return cmp.Or(strings.TrimPrefix(r.name, "Test"), "the run itself") }

// event is a line of go tool test2json.
type event struct {
	Action, Test, Output, Key, Value string
	Elapsed                          float64
}

func (r *row) apply(e event) {
	switch e.Action {
	case "output":
		if !strings.HasPrefix(e.Output, "=== ") {
			r.output = append(r.output, e.Output...)
		}
	case "attr":
		r.isScenario = true
		if e.Key == "peer" && !slices.Contains(r.peers, e.Value) {
			r.peers = append(r.peers, e.Value)
		}
	case "pass":
		r.result, r.seconds = pass, e.Elapsed
	case "fail":
		r.result, r.seconds = fail, e.Elapsed
	case "skip":
		r.result = skipped
	}
}

// read returns, by name, the scenarios and whatever else went wrong. A test that only groups
// scenarios has no row, so it cannot pass for one when a filter leaves it empty.
func read(events io.Reader) ([]*row, error) {
	run := &row{result: unfinished}
	tests := map[string]*row{"": run}
	for decoder := json.NewDecoder(events); decoder.More(); {
		var e event
		if err := decoder.Decode(&e); err != nil {
			return nil, fmt.Errorf("reading the tests' output: %w", err)
		}
		if tests[e.Test] == nil {
			tests[e.Test] = &row{name: e.Test, result: unfinished}
		}
		tests[e.Test].apply(e)
	}

	var rows []*row
	// Backwards, so that a test comes after those inside it.
	for _, name := range slices.Backward(slices.Sorted(maps.Keys(tests))) {
		r := tests[name]
		explained := slices.ContainsFunc(rows, func(inner *row) bool {
			return !inner.passed() && (r == run || strings.HasPrefix(inner.name, name+"/"))
		})
		if r.isScenario || !r.passed() && !explained {
			rows = append(rows, r)
		}
	}
	if len(rows) == 0 {
		run.result, run.output = fail, []byte("No scenario matches the filter. Run without one to see their names.\n")
		rows = append(rows, run)
	}
	slices.Reverse(rows)
	return rows, nil
}
