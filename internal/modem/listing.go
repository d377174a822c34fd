package modem

import (
	"context"
	"strings"

	"github.com/ecall-ua/ecall-ua/internal/modem/at"
)

// callState is the <stat> of +CLCC (TS 27.007 7.18).
type callState int

const (
	active callState = iota
	held
	dialling
	alerting
	ringing
	waiting
)

// listing is a voice call in the reply to +CLCC.
type listing struct {
	id       int
	incoming bool
	state    callState
	number   string
}

func (l listing) rings() bool { return l.state == ringing || l.state == waiting }

// mayBe reports whether a later listing can be of the same call. An identifier is soon used again.
func (l listing) mayBe(later listing) bool {
	wentBack := l.state <= held && later.state > held
	return l.id == later.id && l.incoming == later.incoming && l.number == later.number && !wentBack
}

func parseListing(text string) (listing, bool) {
	fields := at.Split(text)
	id, idOK := fields.Int(0)
	state, stateOK := fields.Int(2)
	mode, modeOK := fields.Int(3) // some modules list their data bearers too
	l := listing{id: id, incoming: fields.Text(1) == "1", state: callState(state), number: parseCaller(fields, 5)}
	return l, idOK && stateOK && modeOK && l.state <= waiting && mode == 0
}

// parseCaller reads a number and the type that follows it.
func parseCaller(fields at.Fields, i int) string {
	number := fields.Text(i)
	switch {
	case !at.IsNumber(number):
		return ""
	case fields.Text(i+1) == "145" && !strings.HasPrefix(number, "+"):
		return "+" + number
	}
	return number
}

func (m *Modem) listCalls(ctx context.Context, r at.Request) ([]listing, error) {
	r.Command = at.Build("AT+CLCC")
	lines, err := m.ask(ctx, r)
	var calls []listing
	for _, line := range lines {
		if l, ok := parseListing(line); ok {
			calls = append(calls, l)
		}
	}
	return calls, err
}
