package ims

import (
	"github.com/ecall-ua/ecall-ua/internal/media"
	"github.com/ecall-ua/ecall-ua/sipmsg"
)

// Event is a step in a [Call]: one of the types below. [Ended] is the last.
type Event interface{ event() }

// Invited says that an INVITE has gone out. There is one for each server that is tried.
type Invited struct{ Server string }

// Ringing is the first provisional response other than 100.
type Ringing struct{}

// Connected says that the call is answered and that voice flows.
type Connected struct {
	Response *sipmsg.Message
	Codec    string
}

// Info is an INFO request of the eCall package. It has had its 200.
type Info struct {
	Contents sipmsg.Contents
	dialog   *dialog
}

// InfoFailed says that an INFO of ours was refused or lost. The call goes on.
type InfoFailed struct {
	Request *sipmsg.Message
	Reason  string
}

// Ended says that the call is over.
type Ended struct {
	Cause  Cause
	Reason string
	// Response is the final response behind a call that Failed, if there was one.
	Response *sipmsg.Message
	// Silent says that it Failed because no server said more than 100 Trying, which a proxy
	// sends whatever becomes of the request.
	Silent bool
	Audio  media.Stats
}

// Cause says how a call ended.
type Cause int

// The ways in which a call ends.
const (
	Failed  Cause = iota // it never connected
	Cleared              // by the peer
	HungUp               // by us
	Dropped              // the peer's media stopped, or its session expired
)

func (Invited) event()    {}
func (Ringing) event()    {}
func (Connected) event()  {}
func (Info) event()       {}
func (InfoFailed) event() {}
func (Ended) event()      {}
