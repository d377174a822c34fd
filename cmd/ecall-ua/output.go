package main

import (
	"encoding/json"
	"fmt"
	"strings"
	"time"
	"unicode"
)

// printJSON prints one line. Our types always marshal, and a closed output is no reason to stop.
func (c *cli) printJSON(value any) {
	encoder := json.NewEncoder(c.stdout)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(value)
}

// printEither prints text for people, or with --json, value.
func (c *cli) printEither(text string, value any) {
	if c.json {
		c.printJSON(value)
		return
	}
	fmt.Fprint(c.stdout, text)
}

// printEvent prints a line of JSON, or of a timeline with that stamp.
func (c *cli) printEvent(stamp string, event fmt.Stringer) {
	c.printEither(stamp+"  "+oneLine(event.String())+"\n", event)
}

func elapsed(start, t time.Time) string { return fmt.Sprintf("%7.3fs", t.Sub(start).Seconds()) }

func clock(t time.Time) string { return t.Format("15:04:05.000") }

// oneLine keeps text from a peer, a card or a file from steering the terminal.
func oneLine(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return ' '
		}
		return r
	}, text)
}
