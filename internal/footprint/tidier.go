package footprint

import (
	"runtime/debug"
	"time"
)

// calm is how long work must have been over before its memory is given back.
const calm = time.Second

// Tidier gives the heap that work has used back to the system, which Go does only under pressure of
// its own. The zero value is ready for use by one goroutine.
type Tidier struct{ timer *time.Timer }

// Busy says that work is going on, which must not be held up.
func (t *Tidier) Busy() {
	if t.timer != nil {
		t.timer.Stop()
	}
}

// Done says that it is over.
func (t *Tidier) Done() {
	t.Busy()
	t.timer = time.AfterFunc(calm, debug.FreeOSMemory)
}
