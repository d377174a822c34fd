package psap

import (
	"fmt"
	"time"

	"github.com/ecall-ua/ecall-ua/msdbody"
)

// Event is something that the PSAP saw or did.
type Event struct {
	Time time.Time `json:"time"`
	Kind Kind      `json:"event"`
	// Call counts the calls from 1.
	Call int `json:"call,omitempty"`

	Target string       `json:"target,omitempty"`
	From   string       `json:"from,omitempty"`
	Peer   string       `json:"peer,omitempty"`
	MSD    *msdbody.MSD `json:"msd,omitempty"`
	Hex    string       `json:"hex,omitempty"`
	Status int          `json:"status,omitempty"`
	// Ack is the received attribute of the acknowledgement in an answer, if there was one.
	Ack    *bool  `json:"ack,omitempty"`
	Reason string `json:"reason,omitempty"`
	Audio  *Audio `json:"audio,omitempty"`
}

// Audio sums up a call's voice.
type Audio struct {
	PacketsSent     int64   `json:"packets_sent"`
	PacketsReceived int64   `json:"packets_received"`
	PacketsLost     int64   `json:"packets_lost"`
	HeardLevel      float64 `json:"heard_level"` // RMS, from 0 to 1
	Digits          string  `json:"dtmf,omitempty"`
}

// Kind names an event. The prefix keeps these apart from a vehicle's, with which they may be mixed.
type Kind string

// The kinds of event.
const (
	Ready     Kind = "psap_ready"
	Ignored   Kind = "psap_ignored"
	Invited   Kind = "psap_invite"
	GotMSD    Kind = "psap_msd"
	Answered  Kind = "psap_answer"
	Requested Kind = "psap_request"
	Refused   Kind = "psap_refusal"
	Ended     Kind = "psap_ended"
)

// String describes the event to a person.
func (e Event) String() string {
	switch e.Kind {
	case Ready:
		return "listening on " + e.Peer
	case Ignored:
		return fmt.Sprintf("ignoring %s from %s", e.Target, e.Peer)
	case Invited:
		return fmt.Sprintf("INVITE %s from %s", e.Target, e.Peer)
	case GotMSD:
		if e.MSD == nil {
			return fmt.Sprintf("MSD %s cannot be decoded: %s", e.Hex, e.Reason)
		}
		return "decoded " + e.MSD.String()
	case Answered:
		if e.Ack == nil {
			return fmt.Sprintf("answered %d with no ack", e.Status)
		}
		return fmt.Sprintf(`answered %d with ack received="%t"`, e.Status, *e.Ack)
	case Requested:
		return "asked for a fresh MSD (INFO send-data)"
	case Refused:
		return "no fresh MSD: " + e.Reason
	}
	text := "call ended: " + e.Reason
	if a := e.Audio; a != nil {
		text += fmt.Sprintf("; audio: heard %d packets, echoed %d", a.PacketsReceived, a.PacketsSent)
		if a.Digits != "" {
			text += "; DTMF " + a.Digits
		}
	}
	return text
}

func (s *Server) report(e Event) {
	s.mu.Lock()
	defer s.mu.Unlock()
	e.Time = time.Now()
	s.cfg.Report(e)
}
