package ua

import "time"

const (
	// modemWait is all that a slow or dead modem may add before an emergency call's first attempt.
	modemWait = 200 * time.Millisecond
	// identityWait is how long after the trigger an emergency registration waits for a card that is
	// being read, and a dialled number for the emergency numbers of a modem that is starting.
	identityWait = 2 * time.Second
	// dialWait is how long a modem has to show life after a dial command, while IMS remains.
	dialWait = 2 * time.Second
	// cardWait is how long any other call waits for the card to be read, or to answer.
	cardWait = 10 * time.Second
	// hangupWait bounds the release of a call, before the next attempt goes ahead regardless.
	hangupWait = 2 * time.Second

	// The pause between rounds of attempts doubles from the first value to the second.
	firstRedialPause   = time.Second
	longestRedialPause = 8 * time.Second
	// blindRedialPause spaces the attempts while the modem reports no coverage. It may be wrong.
	blindRedialPause = 30 * time.Second

	// An incident that a restart has cut short is taken up again if it is no older than this, and
	// has not been taken up as often.
	maxRecoveryAge = time.Hour
	maxRecoveries  = 3
	// adoptWait is how long the modem has to show a call that outlived the last process.
	adoptWait = 2 * time.Second
	// signOfLife is how long a second caller rings while the call in progress shows that it is alive.
	signOfLife = time.Second
	// standbyRetry is the pause before a card, or a P-CSCF's name, that failed is tried again.
	standbyRetry = 30 * time.Second

	// eventBacklog is how far a reader of events may fall behind before it loses the oldest.
	eventBacklog = 1024
)
