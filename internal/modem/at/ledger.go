package at

import "slices"

// debt is something that was written and whose reply nobody waits for.
type debt int

const (
	abandoned debt = iota // a command that timed out or was pushed aside
	probeA
	probeB
)

const maxDebts = 32

// name is what a probe asks for, and so the name of its reply. Both are harmless reads that
// nothing else may use.
func (d debt) name() string {
	if d == probeA {
		return "+CMEE"
	}
	return "+CSCS"
}

// ledger keeps a late reply from being taken for a later command's.
//
// Replies carry no identifier, and a command that timed out may be answered late or never. But a
// modem answers in order. So after such a command we send a probe whose reply can be recognised:
// when it comes, all that was written before the probe is answered or lost for good. Two kinds of
// probe take turns, so that a late probe is not mistaken for a later one either.
type ledger struct {
	debts   []debt // oldest first
	proven  bool   // this modem has given a recognisable reply
	inProbe bool   // the next final result ends a probe's reply
	paid    bool   // a final result has come since the last probe
}

// inStep reports whether the next reply is for the next command.
func (l *ledger) inStep() bool { return len(l.debts) == 0 && !l.inProbe }

func (l *ledger) add(d debt) {
	l.debts = append(l.debts, d)
	l.debts = l.debts[max(0, len(l.debts)-maxDebts):]
}

// reopen starts on a new port, behind which the same modem may still be working.
func (l *ledger) reopen() {
	l.inProbe, l.paid = false, false
	if l.proven {
		l.add(abandoned)
	} else {
		l.debts = nil
	}
}

// probe books and returns the probe whose reply would settle the most.
func (l *ledger) probe() debt {
	next := probeA
	if a, b := slices.Index(l.debts, probeA), slices.Index(l.debts, probeB); a >= 0 && (b < 0 || b > a) {
		next = probeB
	}
	l.add(next)
	l.paid = false
	return next
}

// take reports whether line is a probe's, or the final result of an abandoned command.
func (l *ledger) take(line string) bool {
	name, _ := Cut(line)
	for _, probe := range []debt{probeA, probeB} {
		if name == probe.name() {
			l.debts = l.debts[slices.Index(l.debts, probe)+1:]
			l.proven, l.inProbe = true, true
			return true
		}
	}
	final, _ := finalResult(line)
	switch {
	case !final:
		return false
	case l.inProbe:
		l.inProbe = false
	case l.inStep():
		return false
	default: // it is the oldest debt's, or else that one is lost
		l.debts, l.paid = l.debts[1:], true
	}
	return true
}

// mayBeSettled reports whether the last result was the probe's own bare reply, provided that the
// command before the probe was lost.
func (l *ledger) mayBeSettled() bool { return !l.proven && l.paid && len(l.debts) == 1 }

// quiet notes that a probe's time has run out. With a modem that answers probes by a bare OK or
// ERROR, silence after such an answer is the best evidence there is.
func (l *ledger) quiet() {
	l.inProbe = false
	if !l.proven && l.paid {
		l.debts = nil
	}
}
