package ims

import (
	"context"

	"github.com/ecall-ua/ecall-ua/internal/ims/auth"
	"github.com/ecall-ua/ecall-ua/sipmsg"
)

func challenges(res *sipmsg.Message) bool { return res.Status == 401 || res.Status == 407 }

func (e *Endpoint) newAuth() *auth.Session {
	var credentials auth.Credentials
	if e.cfg.Credentials != nil {
		credentials = e.cfg.Credentials()
	}
	return auth.NewSession(credentials)
}

// answerChallenge works out the answer off the loop, since a card may be slow. The session must be
// left alone until then is called.
func (l *loop) answerChallenge(session *auth.Session, res *sipmsg.Message, then func(auth.Outcome, error)) {
	var outcome auth.Outcome
	var err error
	l.background(func() {
		ctx, cancel := context.WithTimeout(l.ctx, cardWait)
		defer cancel()
		outcome, err = session.Challenge(ctx, res)
	}, func() { then(outcome, err) })
}
