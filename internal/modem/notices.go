package modem

import (
	"context"
	"slices"
	"sync"

	"github.com/ecall-ua/ecall-ua/cellular"
)

const maxNotices = 64

// mailbox holds notices for a reader that may be slow or absent.
type mailbox struct {
	out    chan cellular.Notice
	posted signal

	mu      sync.Mutex
	waiting []cellular.Notice
}

func newMailbox() *mailbox { return &mailbox{out: make(chan cellular.Notice), posted: newSignal()} }

// post adds a notice. Only toolkit commands can pile up: of any other kind the latest says it all.
func (b *mailbox) post(notice cellular.Notice) {
	b.mu.Lock()
	defer b.mu.Unlock()
	same := slices.IndexFunc(b.waiting, func(n cellular.Notice) bool { return n.Kind == notice.Kind })
	if same >= 0 && (notice.Kind != cellular.ProactiveCommand || len(b.waiting) >= maxNotices) {
		b.waiting = slices.Delete(b.waiting, same, same+1)
	}
	b.waiting = append(b.waiting, notice)
	b.posted.raise()
}

func (b *mailbox) take() (notice cellular.Notice, ok bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if ok = len(b.waiting) > 0; ok {
		notice, b.waiting = b.waiting[0], b.waiting[1:]
	}
	return notice, ok
}

func (b *mailbox) deliver(ctx context.Context) {
	for b.posted.wait(ctx) {
		for notice, ok := b.take(); ok; notice, ok = b.take() {
			select {
			case b.out <- notice:
			case <-ctx.Done():
				return
			}
		}
	}
}
