package main

import (
	"context"
	"log/slog"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"

	"github.com/ecall-ua/ecall-ua/internal/api"
	"github.com/ecall-ua/ecall-ua/ua"
)

// supervise keeps systemd informed until ctx ends. The channel is closed once it has been told of
// that too, or at once without systemd.
func supervise(ctx context.Context, agent *ua.Agent, self *api.Client, log *slog.Logger) <-chan struct{} {
	notify := func(message string) bool {
		sent, err := daemon.SdNotify(false, message)
		if err != nil {
			log.Warn("systemd cannot be notified", "error", err)
		}
		return sent || err != nil
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		watching, stop := context.WithCancel(ctx)
		defer stop()
		events := agent.Events(watching)
		if !notify(daemon.SdNotifyReady + "\nSTATUS=" + string(agent.Status().State)) {
			return
		}
		if limit, err := daemon.SdWatchdogEnabled(false); err != nil {
			log.Warn("systemd's watchdog is not served", "error", err)
		} else if limit > 0 {
			go watch(watching, limit/3, agent.Status, self.Health, func() { notify(daemon.SdNotifyWatchdog) })
		}
		for event := range events {
			if event.Kind == ua.EventState {
				notify("STATUS=" + string(event.State))
			}
		}
		notify(daemon.SdNotifyStopping)
	}()
	return done
}

// watch vouches for the sidecar once a period, as long as the agent answers and a trigger could
// reach it through the socket. A lost socket is no reason to restart during a call.
func watch(ctx context.Context, period time.Duration, status func() ua.Status, health func(context.Context) error, vouch func()) {
	for ticks := time.Tick(period); ; {
		select {
		case <-ctx.Done():
			return
		case <-ticks:
		}
		probe, cancel := context.WithTimeout(ctx, period)
		if status().Kind != "" || health(probe) == nil {
			vouch()
		}
		cancel()
	}
}
