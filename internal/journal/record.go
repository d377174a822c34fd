// Package journal keeps one small record across crashes and power cuts.
//
// The record is in two files of a fixed size, each with a checksum, which every save overwrites in
// place, one after the other:
//
//   - At any moment one of them is whole, so a cut leaves the old record or the new.
//   - No block is allocated, so a full disk still takes an incident. A temporary file and a rename
//     would fail there, and would leave earlier records behind in freed blocks.
//   - A save is durable only when both have it, so damage to either cannot bring an older one back.
package journal

import "time"

// Record is what must outlive the process. The zero Record says that nothing is going on.
type Record struct {
	Incident *Incident `json:"incident,omitempty"`

	Callback            *Deadline `json:"callback,omitempty"`             // T9
	InactivityEmergency *Deadline `json:"inactivity_emergency,omitempty"` // T3242, T3444
	InactivityTest      *Deadline `json:"inactivity_test,omitempty"`      // T3243, T3445
}

// The values of [Incident.Type].
const (
	Automatic = "automatic"
	Manual    = "manual"
	Dial      = "dial"
)

// Incident is an emergency call that was accepted.
type Incident struct {
	Type      string    `json:"type"`
	Number    string    `json:"number,omitempty"` // what was dialled
	To        string    `json:"to,omitempty"`     // replaces the Request-URI
	Triggered time.Time `json:"triggered"`        // the MSD's time
	Accepted  Stamp     `json:"accepted"`

	MSD      []byte `json:"msd,omitempty"`       // the last that was encoded
	GivenMSD bool   `json:"given_msd,omitempty"` // the caller supplied the bytes

	Queued     bool `json:"queued,omitempty"` // it still waits behind another call
	Finished   bool `json:"finished,omitempty"`
	Delivered  bool `json:"delivered,omitempty"`  // the MSD was acknowledged
	Recoveries int  `json:"recoveries,omitempty"` // how often it was taken up again after a restart
}

// Deadline is a running timer.
type Deadline struct {
	Since Stamp         `json:"since"`
	For   time.Duration `json:"for_ns"`
}
