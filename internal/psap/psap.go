// Package psap simulates the emergency centre: it answers eCalls, decodes and acknowledges the MSD,
// asks for an update and echoes the caller's voice.
package psap

import (
	"crypto/tls"
	"log/slog"
	"net/netip"
	"sync"

	"github.com/ecall-ua/ecall-ua/internal/ims"
	"github.com/ecall-ua/ecall-ua/internal/ims/stack"
	"github.com/ecall-ua/ecall-ua/internal/media"
	"github.com/ecall-ua/ecall-ua/internal/netio"
)

// Config describes a Server.
type Config struct {
	Network netio.Network
	Listen  netip.AddrPort
	// TLS, if set, holds the certificate, and takes the place of plain TCP.
	TLS       *tls.Config
	Behaviour Behaviour
	// Record, if set, also gets what callers say.
	Record media.Sink
	// Report gets every event, one at a time.
	Report func(Event)
	Logger *slog.Logger
}

// Server is a running PSAP.
type Server struct {
	cfg      Config
	endpoint *ims.Endpoint
	addr     netip.AddrPort

	mu     sync.Mutex // also keeps reports apart
	calls  int
	closed bool
	active sync.WaitGroup
}

// Listen starts a PSAP on UDP and TCP.
func Listen(cfg Config) (*Server, error) {
	s := &Server{cfg: cfg}
	s.endpoint = ims.New(ims.Config{
		Network: cfg.Network, Listen: cfg.Listen, TLS: cfg.TLS, ServeTLS: cfg.TLS != nil,
		Public: true, Intercept: s.intercept, Incoming: s.take, Logger: cfg.Logger,
	})
	var err error
	if s.addr, err = s.endpoint.Listen(); err != nil {
		s.endpoint.Close()
		return nil, err
	}
	return s, nil
}

// Addr returns the address that the PSAP listens on.
func (s *Server) Addr() netip.AddrPort { return s.addr }

// Close hangs up every call. No event is reported after it returns.
func (s *Server) Close() {
	s.endpoint.Close()
	s.mu.Lock()
	s.closed = true
	s.mu.Unlock()
	s.active.Wait()
}

func (s *Server) intercept(req stack.Received) bool {
	if s.cfg.Behaviour.Mode != Silent {
		return false
	}
	s.report(Event{Kind: Ignored, Target: req.String(), Peer: req.Flow.String()})
	return true
}

func (s *Server) take(sip *ims.Call) {
	s.mu.Lock()
	s.calls++
	c := &call{server: s, sip: sip, number: s.calls, behaviour: s.cfg.Behaviour}
	if !s.closed {
		s.active.Add(1)
		defer s.active.Done()
	}
	s.mu.Unlock()
	c.run()
}
