package ua

import "sync"

// sequence runs jobs in the background, one after another. The zero value is ready for use.
type sequence struct {
	mu   sync.Mutex
	last chan struct{}
}

// run queues a job, and returns a channel that is closed once it has run.
func (s *sequence) run(job func()) <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	before, done := s.last, make(chan struct{})
	s.last = done
	go func() {
		defer close(done)
		if before != nil {
			<-before
		}
		job()
	}()
	return done
}

// wait returns once every job queued so far has run.
func (s *sequence) wait() { <-s.run(func() {}) }
