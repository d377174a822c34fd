package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/ecall-ua/ecall-ua/internal/queue"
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

// logHandler writes one plain line a record. It queues them, so that a blocked standard error
// cannot hold up a call.
type logHandler struct {
	level slog.Level
	lines *queue.Queue[string]
	attrs []slog.Attr
}

// newLogger returns a logger, and the function that flushes and stops it.
func newLogger(w io.Writer, level slog.Level) (*slog.Logger, func()) {
	const backlog = 1024
	h, done := logHandler{level: level, lines: queue.New[string](backlog)}, make(chan struct{})
	go func() {
		defer close(done)
		for line := range h.lines.Out() {
			fmt.Fprintln(w, line)
		}
	}()
	return slog.New(h), func() {
		h.lines.Close()
		<-done
	}
}

func (h logHandler) Enabled(_ context.Context, level slog.Level) bool { return level >= h.level }

func (h logHandler) Handle(_ context.Context, record slog.Record) error {
	level := strings.Replace(strings.ToLower(record.Level.String()), "warn", "warning", 1)
	line, cause := "ecall-ua: "+level+": "+record.Message, ""
	record.AddAttrs(h.attrs...)
	for attr := range record.Attrs {
		if attr.Key == "error" {
			cause = ": " + attr.Value.String()
		} else {
			line += " " + attr.String()
		}
	}
	h.lines.Put(oneLine(line + cause))
	return nil
}

func (h logHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	h.attrs = slices.Concat(h.attrs, attrs)
	return h
}

func (h logHandler) WithGroup(string) slog.Handler { return h }
