package ua

import (
	"github.com/ecall-ua/ecall-ua/internal/dialplan"
	"github.com/ecall-ua/ecall-ua/internal/journal"
	"github.com/ecall-ua/ecall-ua/uri"
)

// Stored returns a channel that is closed once the incident is in the journal, or the journal has
// failed, or there is none. Dialling does not wait for it.
func (inc *Incident) Stored() <-chan struct{} {
	inc.agent.mu.Lock()
	defer inc.agent.mu.Unlock()
	if inc.stored == nil {
		return closed()
	}
	return inc.stored
}

func (a *Agent) journalRecordLocked() journal.Record {
	s := &a.standby
	return journal.Record{
		Incident: s.record, Callback: s.callback.deadline,
		InactivityEmergency: s.afterEmergency.deadline, InactivityTest: s.afterTest.deadline,
	}
}

// saveLocked returns a channel that is closed once the disk has answered, within two seconds.
func (a *Agent) saveLocked() <-chan struct{} {
	if a.standby.store == nil {
		return closed()
	}
	result, done := a.standby.store.Save(a.journalRecordLocked()), make(chan struct{})
	go func() {
		if err := <-result; err != nil {
			a.cfg.Logger.Debug("the journal is not up to date", "error", err) // the store warns by itself
		}
		close(done)
	}()
	return done
}

// recordLocked writes down an emergency incident that has just been accepted.
func (a *Agent) recordLocked(inc *Incident) {
	s, o := &a.standby, inc.order
	if !s.on || !inc.kind.IsEmergency() {
		return
	}
	record := journal.Incident{Type: journal.Dial, Number: o.call.CS, To: string(o.call.IMS), Triggered: o.stamp.Wall, Accepted: o.stamp}
	if inc.kind == dialplan.ECall {
		record.Type, record.Number, record.To = journal.Manual, "", string(o.To)
		if o.call.Category == uri.AutomaticECall {
			record.Type = journal.Automatic
		}
	}
	if o.recovered != nil {
		record = *o.recovered
	}
	if inc.displacedRecord == nil && s.owner != inc {
		inc.displacedRecord = &displaced{s.record, s.owner}
	}
	s.record, s.owner = &record, inc
	inc.stored = a.updateRecordLocked(inc)
}

// displaced is what the journal held before an incident, and holds again if that is cancelled.
type displaced struct {
	record *journal.Incident
	owner  *Incident
}

// updateRecordLocked writes down the MSD and what has become of it.
func (a *Agent) updateRecordLocked(inc *Incident) <-chan struct{} {
	s := &a.standby
	if s.record == nil || s.owner != inc && (inc.msd == nil || inc.msd != s.msd) {
		return closed()
	}
	record := *s.record
	record.Delivered = record.Delivered || inc.result.MSDDelivered
	if inc.msd != nil {
		record.MSD, record.GivenMSD = inc.msd.encoded, inc.msd.given
	}
	s.record = &record
	return a.saveLocked()
}

// concludeLocked opens the windows that an incident has earned, and marks it as finished. At shutdown
// it does neither, so that the next process goes on from there.
func (a *Agent) concludeLocked(inc *Incident) {
	s := &a.standby
	if !s.on || a.ctx.Err() != nil {
		return
	}
	switch {
	case !inc.begun || inc.order.Type == calledBack:
	case inc.kind.IsEmergency():
		a.openWindowsLocked(a.now())
		if inc.msd != nil {
			s.msd = inc.msd
		}
	default:
		a.openLocked(&s.afterTest, journal.Deadline{Since: a.now(), For: a.cfg.Timers.InactivityTest})
	}
	if inc.begun && len(a.queue) == 0 {
		a.wakeModemLocked()
	}
	switch {
	case s.owner == inc && !inc.begun:
		s.record, s.owner = inc.displacedRecord.record, inc.displacedRecord.owner
	case s.owner == inc:
		s.record, s.owner = finished(s.record), nil
	case s.owner != nil && s.owner.displacedRecord.owner == inc:
		s.owner.displacedRecord = &displaced{record: finished(s.owner.displacedRecord.record)}
	}
	inc.displacedRecord = nil
	a.tidyWindowsLocked()
	inc.stored = a.saveLocked()
}

func finished(record *journal.Incident) *journal.Incident {
	done := *record
	done.Finished = true
	return &done
}

func (a *Agent) closeJournal() {
	a.mu.Lock()
	s := &a.standby
	store := s.store
	s.store = nil
	for _, w := range []*window{&s.callback, &s.afterEmergency, &s.afterTest} {
		w.close()
	}
	if s.cardRetry != nil {
		s.cardRetry.Stop()
	}
	a.mu.Unlock()
	if store == nil {
		return
	}
	if err := store.Close(); err != nil {
		a.cfg.Logger.Warn("journal", "error", err)
	}
}
