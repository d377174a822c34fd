package journal

import (
	"errors"
	"log/slog"
	"sync"
	"time"
)

const (
	// patience bounds every wait for the disk.
	patience = 2 * time.Second

	firstRetry = 250 * time.Millisecond
	lastRetry  = 30 * time.Second
)

var errClosed = errors.New("the journal is closed")

// Store is the journal in one directory. It is safe for concurrent use. One goroutine does all its
// I/O, so no caller depends on the disk for longer than two seconds.
type Store struct {
	dir string
	log *slog.Logger

	loaded   chan struct{} // closed once record and warnings are set
	record   Record
	warnings []error

	wake     chan struct{}
	closing  chan struct{}
	done     chan struct{} // closed once closeErr is set
	closeErr error

	mu     sync.Mutex
	next   *batch // nil if the writer has taken every save
	closed bool
}

// batch is the saves that one write settles.
type batch struct {
	record  payload // the latest
	err     error
	settled chan struct{} // closed once err is set
}

// Open starts to read the journal in dir, which it creates if need be, and returns at once.
// Whatever is wrong with dir shows in [Store.Load] and [Store.Save].
func Open(dir string, logger *slog.Logger) *Store {
	return open(system{logger}, dir, logger)
}

func open(d disk, dir string, logger *slog.Logger) *Store {
	s := &Store{
		dir: dir, log: logger,
		loaded: make(chan struct{}), wake: make(chan struct{}, 1), closing: make(chan struct{}), done: make(chan struct{}),
	}
	go s.run(&mirror{disk: d, dir: dir, log: logger})
	return s
}

// Load returns the record that [Open] found, or the zero Record if there is none to be had. The
// warnings are for the caller to log: a damaged file, a failed disk, another process's lock.
func (s *Store) Load() (record Record, warnings []error) {
	if err := s.await(s.loaded); err != nil {
		return Record{}, []error{err}
	}
	return s.record, s.warnings
}

// Save makes r the record, and never blocks. The channel, which need not be read, gets one value
// within two seconds: nil once r or a later record is durable, else why it is not. After a failure
// of the disk the store keeps trying. The zero Record erases all that the files held.
func (s *Store) Save(r Record) <-chan error {
	result := make(chan error, 1)
	b, err := s.enqueue(r)
	if err != nil {
		s.log.Warn("a record is not saved", "error", err)
		result <- err
		return result
	}
	go func() {
		err := s.await(b.settled)
		if err == nil {
			err = b.err
		}
		result <- err
	}()
	return result
}

// Close writes what is still unsaved and releases the directory. The record stays.
func (s *Store) Close() error {
	s.mu.Lock()
	if !s.closed {
		s.closed = true
		close(s.closing)
	}
	s.mu.Unlock()
	if err := s.await(s.done); err != nil {
		return err
	}
	return s.closeErr
}

func (s *Store) await(event <-chan struct{}) error {
	select {
	case <-event:
		return nil
	case <-time.After(patience):
		return explain(s.dir, errHanging)
	}
}

func (s *Store) enqueue(r Record) (*batch, error) {
	record, err := marshal(r)
	if err != nil {
		return nil, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return nil, errClosed
	}
	if s.next == nil {
		s.next = &batch{settled: make(chan struct{})}
	}
	s.next.record = record
	select {
	case s.wake <- struct{}{}:
	default:
	}
	return s.next, nil
}

// take returns the waiting saves, if any, and whether they are the last.
func (s *Store) take() (b *batch, last bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	b, s.next = s.next, nil
	return b, s.closed
}

func (s *Store) run(m *mirror) {
	defer close(s.done)
	defer m.detach()

	// A repair is no erasure: it leaves a later release's files where they were set aside.
	unsaved, write := s.load(m), m.write
	var failure error
	pause := firstRetry
	for {
		b, last := s.take()
		if b != nil {
			unsaved, write = b.record, m.save
		}
		if unsaved != "" {
			if failure = s.report(failure, write(unsaved)); failure == nil {
				unsaved, pause = "", firstRetry
			}
		}
		if b != nil {
			b.err = failure
			close(b.settled)
		}
		if last {
			s.closeErr = failure
			return
		}

		var retry <-chan time.Time
		if failure != nil && !m.lost {
			retry, pause = time.After(pause), min(2*pause, lastRetry)
		}
		select {
		case <-s.wake:
		case <-retry:
		case <-s.closing:
		}
	}
}

// load reads the directory, and returns the record to write back if the copies need it. That
// finishes a save or an erasure that was cut short, and claims the space while there is some.
func (s *Store) load(m *mirror) (repair payload) {
	defer close(s.loaded)
	found, err := m.attach()
	if err != nil {
		s.warnings = []error{explain(s.dir, err)}
		return ""
	}
	s.record, s.warnings = found.Record, found.warnings
	if found.twins || found.unread {
		return ""
	}
	if repair, err = marshal(found.Record); err != nil {
		s.warnings = append(s.warnings, err)
	}
	return repair
}

// report logs the start and the end of an outage, and returns err with its remedy.
func (s *Store) report(previous, err error) error {
	if err == nil {
		if previous != nil {
			s.log.Info("the journal is written again")
		}
		return nil
	}
	err = explain(s.dir, err)
	if previous == nil {
		s.log.Warn("the journal cannot be written; calls go on, but would not survive a restart", "error", err)
	}
	return err
}
