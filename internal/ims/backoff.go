package ims

import (
	"net/netip"
	"sync"
	"time"

	"github.com/ecall-ua/ecall-ua/sipmsg"
)

// maxBackoff caps Retry-After, so that one response cannot use up an incident's time for redials.
const maxBackoff = 30 * time.Second

// Backoff remembers, from one attempt to the next, the servers that asked to be left alone with 503
// and Retry-After (TS 24.229 5.1.3.1). It bars only those servers. A nil Backoff remembers nothing.
type Backoff struct {
	mu    sync.Mutex
	until map[netip.AddrPort]time.Time
}

func (b *Backoff) note(server netip.AddrPort, res *sipmsg.Message) {
	wait, ok := seconds(res.Header.Get("Retry-After"))
	if b == nil || !ok {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.until == nil {
		b.until = map[netip.AddrPort]time.Time{}
	}
	b.until[server] = time.Now().Add(min(wait, maxBackoff))
}

func (b *Backoff) bars(server netip.AddrPort) bool {
	if b == nil {
		return false
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	return time.Now().Before(b.until[server])
}
