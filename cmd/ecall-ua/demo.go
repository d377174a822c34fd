package main

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/ecall-ua/ecall-ua/internal/media"
	"github.com/ecall-ua/ecall-ua/internal/modem/modemsim"
	"github.com/ecall-ua/ecall-ua/internal/netio"
	"github.com/ecall-ua/ecall-ua/internal/psap"
	"github.com/ecall-ua/ecall-ua/internal/settings"
	"github.com/ecall-ua/ecall-ua/ua"
)

// scenario is a story that demo can play.
type scenario struct {
	Name    string `json:"name"`
	Summary string `json:"summary"`

	trigger ua.Type
	mode    psap.Mode
	modem   bool
	// answered and delivered are how the story must end.
	answered, delivered bool
}

func scenarios() []scenario {
	return []scenario{
		{Name: "ecall", Summary: "an automatic eCall: MSD, acknowledgement, voice, update and clear-down",
			trigger: ua.Automatic, answered: true, delivered: true},
		{Name: "test", Summary: "a test call, with the test flag in its MSD",
			trigger: ua.Test, answered: true, delivered: true},
		{Name: "busy", Summary: "the PSAP has the MSD but cannot talk, so there is no second attempt",
			trigger: ua.Manual, mode: psap.Busy, delivered: true},
		{Name: "legacy", Summary: "the PSAP knows nothing of eCall: voice, but no acknowledgement",
			trigger: ua.Automatic, mode: psap.Legacy, answered: true},
		{Name: "cs-fallback", Summary: "IMS refuses, and a simulated modem on a pty carries the call and the MSD",
			trigger: ua.Automatic, mode: psap.Reject, modem: true, answered: true, delivered: true},
	}
}

func (c *cli) demoCommand() *cobra.Command {
	var list bool
	var names []string
	var listing string
	for _, s := range scenarios() {
		names, listing = append(names, s.Name), listing+fmt.Sprintf("%-12s %s\n", s.Name, s.Summary)
	}
	cmd := &cobra.Command{
		Use:       "demo [SCENARIO]",
		Short:     "Watch an eCall between a vehicle and a PSAP, on loopback",
		Args:      arguments(0, 1),
		ValidArgs: names,
		RunE: func(cmd *cobra.Command, args []string) error {
			if list {
				c.printEither(listing, map[string][]scenario{"scenarios": scenarios()})
				return nil
			}
			name := cmp.Or(strings.Join(args, ""), names[0])
			i := slices.Index(names, name)
			if i < 0 {
				return fmt.Errorf("%q is not a scenario: use %s", name, strings.Join(names, ", "))
			}
			return c.play(cmd, scenarios()[i])
		},
	}
	cmd.Flags().BoolVar(&list, "list", false, "name the scenarios")
	settingFlags(cmd, "ims.transport", "vehicle.", "gnss.position", "gnss.heading", "audio.")
	return cmd
}

func (c *cli) play(cmd *cobra.Command, story scenario) error {
	s, err := c.demoSettings(cmd)
	if err != nil {
		return err
	}
	lines := c.newTimeline()
	server, err := psap.Listen(psap.Config{
		Network: netio.System{}, Listen: netip.MustParseAddrPort("127.0.0.1:0"), Logger: s.Agent.Logger,
		Behaviour: psap.Behaviour{Mode: story.mode, UpdateAfter: time.Second, HangupAfter: 2 * time.Second},
		Report:    func(event psap.Event) { lines.add(event.Time, "PSAP", event) },
	})
	if err != nil {
		return exitError{exitFailed, err}
	}
	c.atExit(server.Close)
	s.Agent.IMS.PCSCF = []string{server.Addr().String()}
	if story.modem {
		if err := c.simulateModem(&s, lines); err != nil {
			return exitError{exitFailed, err}
		}
	}
	agent, err := c.newAgent(&s)
	if err != nil {
		return err
	}
	lines.follow(agent.Events(context.Background()))
	result, err := agent.Call(cmd.Context(), ua.Request{Type: story.trigger})
	if err == nil && cmd.Context().Err() == nil && (result.Answered != story.answered || result.MSDDelivered != story.delivered) {
		err = fmt.Errorf("the call did not go as the scenario has it: %s", result.Reason)
	}
	if err != nil {
		return exitError{exitFailed, err}
	}
	return nil
}

// demoSettings keeps only the settings that describe the vehicle, so that nothing in a file or the
// environment can lead the demo off loopback.
func (c *cli) demoSettings(cmd *cobra.Command) (settings.Settings, error) {
	all, err := c.loadSettings(cmd, map[string]string{
		"vehicle.vin": "ECALLEXAMPLE02020", "vehicle.propulsion": "electric", "vehicle.occupants": "2",
		"gnss.position": "48.13743,11.57549", "gnss.heading": "90",
	})
	s := settings.Settings{Position: all.Position, Heading: all.Heading, AudioIn: all.AudioIn, AudioOut: all.AudioOut}
	s.Agent = ua.Config{
		Vehicle: all.Agent.Vehicle, MSDVersion: all.Agent.MSDVersion, Codecs: all.Agent.Codecs, Logger: all.Agent.Logger,
		AudioIn: media.Tone(440), Timers: ua.Timers{Redial: ua.Off},
	}
	if transport := all.Agent.IMS.Transport; transport != ua.TransportTLS { // the demo has no certificate
		s.Agent.IMS.Transport = transport
	}
	if err == nil {
		c.trackPosition(&s)
		err = c.openAudio(&s)
	}
	return s, err
}

// atCommand is a line on the simulated modem's port.
type atCommand struct {
	Time    time.Time `json:"time"`
	Event   string    `json:"event"`
	Command string    `json:"command"`
}

func (a atCommand) String() string { return a.Command }

func (c *cli) simulateModem(s *settings.Settings, lines *timeline) error {
	sim := modemsim.New(modemsim.Config{Dialect: modemsim.Telit, OnCommand: func(command modemsim.Command) {
		if strings.Contains(command.Text, "MSD") || strings.HasPrefix(command.Text, "AT+CECALL=") {
			lines.add(command.Time, "modem", atCommand{command.Time, "modem_command", command.Text})
		}
	}})
	c.closeAtExit(s, "simulated modem", sim)
	sim.Script(modemsim.FarEnd{Talk: 1500 * time.Millisecond})
	var err error
	if s.Modem, err = sim.OpenPTY(); err != nil {
		return err
	}
	s.Profile, s.Agent.Policy = string(modemsim.Telit), ua.PolicyPSFirst
	c.openCellular(s)
	return nil
}
