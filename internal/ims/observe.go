package ims

import "github.com/ecall-ua/ecall-ua/internal/media"

// ID returns the Call-ID.
func (c *Call) ID() string { return c.callID }

// Stats returns the figures of a connected call's voice so far, and otherwise none.
func (c *Call) Stats() (stats media.Stats) {
	result := make(chan media.Stats, 1)
	c.post(func() {
		if c.state == connected {
			result <- c.active.media.Stats()
		}
		close(result)
	})
	select {
	case stats = <-result:
	case <-c.ctx.Done():
	}
	return stats
}
