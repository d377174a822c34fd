// Package frozen holds the public API to its listing, api.txt. After a deliberate addition, run
//
//	go test ./internal/frozen -update
package frozen

import (
	"flag"
	"os"
	"slices"
	"strings"
	"testing"
)

const listing = "api.txt"

var update = flag.Bool("update", false, "write "+listing+" anew from the source")

func TestPublicAPIIsFrozen(t *testing.T) {
	var got []string
	sources := newLoader(t, "../..")
	for _, name := range []string{"cellular", "msdbody", "sipmsg", "ua", "uri"} {
		got = append(got, describe(sources.load(module+name))...)
	}
	slices.Sort(got)
	if *update {
		if err := os.WriteFile(listing, []byte(strings.Join(got, "\n")+"\n"), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	text, err := os.ReadFile(listing)
	if err != nil {
		t.Fatal(err)
	}
	want := strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' || r == '\r' })

	for _, line := range want {
		if !slices.Contains(got, line) {
			t.Errorf("gone or changed, which breaks users; put it back:\n\t%s", line)
		}
	}
	for _, line := range got {
		switch {
		case strings.Contains(line, "internal/"), strings.Contains(line, "invalid type"):
			t.Errorf("has a type from an internal package or a dependency; use a public one:\n\t%s", line)
		case !slices.Contains(want, line):
			t.Errorf("not in %s; unexport it, or promise it for good by `go test ./internal/frozen -update`:\n\t%s", listing, line)
		}
	}
}
