// Package settings reads the command's settings from a TOML file, the environment and flags.
//
// Only text that cannot be parsed is an error here. A value that parses but is wrong, such as a
// short VIN, is passed on: it must cost a warning, not the call.
package settings

import (
	"log/slog"
	"time"

	"github.com/ecall-ua/ecall-ua/ua"
)

// Settings holds every setting: those that the agent takes as they are, and those that name
// something to open.
type Settings struct {
	Agent ua.Config

	TLSCA             string
	Position          *[2]float64 // latitude and longitude
	Heading           *float64
	AudioIn, AudioOut string
	USIM              string
	Modem, Profile    string
	Hooks             Hooks
	SIPT1             time.Duration
	LogLevel          slog.Level
}

// Hooks holds shell commands.
type Hooks struct {
	BearerUp, BearerDown, AudioToModem, AudioFromModem string
}

// Key describes one setting.
type Key struct {
	Name  string // section.key
	Flag  string // its named flag, if it has one
	Usage string // a word in back quotes names the flag's value
	set   func(*Settings, string) error
}
