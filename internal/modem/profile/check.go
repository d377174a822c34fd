package profile

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/ecall-ua/ecall-ua/internal/modem/at"
)

// These change the form of replies, undo the set-up, or are the channel's own probes.
var upsetsChannel = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`^AT([VQZO]\d*|&F\d*|S0*[345]=.*|\+(CMUX|IPR)=.*|\+(CMEE|CSCS)\?)$`)
})

// role is what a command in a profile is there for.
type role int

const (
	setting role = iota
	testDial
	emergencyDial
)

func (p *Profile) check() error {
	msdHolder := "{msd}"
	if p.MSD.Prompt {
		msdHolder = ""
	}
	return cmp.Or(
		checkCommands("init", setting, "", p.Init...),
		checkCommands("dial.manual", emergencyDial, "{number}", p.Dial.Manual),
		checkCommands("dial.automatic", emergencyDial, "{number}", p.Dial.Automatic),
		checkCommands("dial.test", testDial, "{number}", p.Dial.Test),
		checkCommands("dial.reconfiguration", testDial, "{number}", p.Dial.Reconfiguration),
		checkOptional("dial.test_number", "{number}", p.Dial.TestNumber),
		checkOptional("dial.hangup", "", p.Dial.Hangup),
		checkOptional("msd.load", msdHolder, p.MSD.Load),
		checkCommands("msd.push", setting, "", p.MSD.Push...),
		checkCommands("msd.resend", setting, "", p.MSD.Resend...),
		checkOptional("ecall_over_ims.query", "", p.ECallOverIMS.Query),
		checkCommands("ecall_only.sleep", setting, "", p.ECallOnly.Sleep...),
		checkCommands("ecall_only.wake", setting, "", p.ECallOnly.Wake...),
		p.checkValues(),
	)
}

// checkOptional checks a setting that may be absent, but if present needs its placeholder.
func checkOptional(key, placeholder string, t Template) error {
	switch {
	case t == "":
		return nil
	case !strings.Contains(string(t), placeholder):
		return fmt.Errorf("%s: %q needs the placeholder %s", key, t, placeholder)
	}
	return checkCommands(key, setting, placeholder, t)
}

func checkCommands(key string, r role, placeholder string, templates ...Template) error {
	for _, t := range templates {
		if err := checkCommand(t, r, placeholder); err != nil {
			return fmt.Errorf("%s: %q %w", key, t, err)
		}
	}
	return nil
}

func checkCommand(t Template, r role, placeholder string) error {
	if strings.Contains(strings.Replace(string(t), placeholder, "", 1), "{") {
		return fmt.Errorf("has a placeholder too many: this key takes %s", cmp.Or(placeholder, "none"))
	}
	command := t.With(at.Int(1))
	if err := command.Err(); err != nil {
		return err
	}
	name := command.Name()
	dials := name == "ATD" || name == "ATA" || (name == "AT+CECALL" || name == "AT+CECALLS") && command.Args() != nil
	switch {
	case upsetsChannel().MatchString(strings.ToUpper(string(t))):
		return errors.New("would upset the reading of replies: leave it out")
	case r == setting && dials:
		return errors.New("would start a call: only the dial commands may")
	case r == testDial && name == "AT+CECALL":
		if kind, ok := command.Args().Int(0); !ok || kind > 1 || t.TakesValue() {
			return errors.New("could start an emergency call: use AT+CECALL=0 or AT+CECALL=1")
		}
	case r == testDial && dials && !t.TakesValue():
		return errors.New("dials a fixed number: write {number} in its place")
	}
	return nil
}

func (p *Profile) checkValues() error {
	msd, flag, card := p.MSD, p.ECallOverIMS, p.Card
	unknownPath := func(path Path) bool { return path != FullPath && path != ShortPath && path != NoPath }
	badLength := func(n int) bool { return n < 0 || n > 255 }
	switch {
	case msd.Load == "" && (msd.Prompt || len(msd.Push)+len(msd.Resend) > 0 || msd.Sent.IsSet() || msd.Acknowledged.IsSet()):
		return errors.New("msd.load is missing: give the command that loads the MSD, or remove [msd]")
	case flag.Query != "" && !flag.Supported.IsSet():
		return errors.New("ecall_over_ims.supported is missing: give the pattern of the query's reply")
	case len(card.Paths) == 0 || slices.ContainsFunc(card.Paths, unknownPath):
		return errors.New(`card.paths: list one or more of "full", "short" and "none"`)
	case len(card.HeaderLengths) == 0 || slices.ContainsFunc(card.HeaderLengths, badLength):
		return errors.New("card.header_lengths: list one or more numbers from 0 to 255")
	case p.Bearer.CID < 1 || p.Bearer.CID > 255:
		return errors.New("bearer.cid: give a context number from 1 to 255")
	}
	return nil
}
