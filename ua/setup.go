package ua

import (
	"cmp"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"github.com/ecall-ua/ecall-ua/cellular"
	"github.com/ecall-ua/ecall-ua/internal/domain"
	"github.com/ecall-ua/ecall-ua/internal/netio"
	"github.com/ecall-ua/ecall-ua/internal/resolve"
	"github.com/ecall-ua/ecall-ua/uri"
)

// setup is a Config that has been checked, with its defaults filled in.
type setup struct {
	Config
	pcscf     []resolve.Target
	transport resolve.Transport // empty for auto
	policy    domain.Policy
}

// newSetup refuses only what cannot be understood. What is merely wrong is warned of when a call
// needs it.
func newSetup(cfg Config) (setup, error) {
	s := setup{Config: cfg}
	s.Logger = cmp.Or(s.Logger, slog.New(slog.DiscardHandler))
	if s.network == nil {
		s.network = netio.System{}
	}
	if card, ok := s.Modem.(cellular.Card); ok && s.Card == nil {
		s.Card = card
	}
	for _, text := range cfg.IMS.PCSCF {
		target, err := resolve.ParseTarget(text)
		if err != nil {
			return s, fmt.Errorf("IMS.PCSCF: %w", err)
		}
		s.pcscf = append(s.pcscf, target)
	}
	switch cfg.IMS.Transport {
	case "", TransportAuto:
	case TransportUDP, TransportTCP, TransportTLS:
		s.transport = resolve.Transport(strings.ToUpper(string(cfg.IMS.Transport)))
	default:
		return s, fmt.Errorf("IMS.Transport: %q is not auto, udp, tcp or tls", cfg.IMS.Transport)
	}
	var err error
	if s.policy, err = domain.ParsePolicy(string(cmp.Or(cfg.Policy, PolicyAuto))); err != nil {
		return s, fmt.Errorf("Policy: %w", err) //nolint:staticcheck // the field's name
	}
	if cfg.IMS.IMPU != "" {
		if s.IMS.IMPU, err = uri.Parse(string(cfg.IMS.IMPU)); err != nil {
			return s, fmt.Errorf("IMS.IMPU: %w", err)
		}
	}
	if s.MSDVersion = cmp.Or(s.MSDVersion, 3); s.MSDVersion != 2 && s.MSDVersion != 3 {
		return s, fmt.Errorf("MSDVersion: %d is not 2 or 3", s.MSDVersion)
	}
	s.Timers = s.Timers.withDefaults()
	return s, nil
}

// withDefaults fills in the zero timers, and makes zero of those that are Off.
func (t Timers) withDefaults() Timers {
	needed := func(d *time.Duration, fallback time.Duration) { *d = cmp.Or(max(*d, 0), fallback) }
	optional := func(d *time.Duration, fallback time.Duration) { *d = max(cmp.Or(*d, fallback), 0) }
	defaults := DefaultTimers()
	needed(&t.EmergReg, defaults.EmergReg)
	needed(&t.EmergRequest, defaults.EmergRequest)
	needed(&t.NoAnswer, defaults.NoAnswer)
	needed(&t.ClearDown, defaults.ClearDown)
	needed(&t.Hook, defaults.Hook)
	optional(&t.Redial, defaults.Redial)
	optional(&t.NoCoverage, defaults.NoCoverage)
	optional(&t.MediaTimeout, defaults.MediaTimeout)
	return t
}
