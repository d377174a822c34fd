package ua

import (
	"github.com/ecall-ua/ecall-ua/cellular"
	"github.com/ecall-ua/ecall-ua/msdbody"
	"github.com/ecall-ua/ecall-ua/sipmsg"
	"github.com/ecall-ua/ecall-ua/uri"
)

// inviteContent says how much goes into an INVITE's body.
type inviteContent int

const (
	withEverything inviteContent = iota
	withoutMSD                   // the cell lacks eCall over IMS (TS 23.167 7.7.2)
	sdpAlone                     // a peer has choked on more
)

// invite describes the INVITE of an attempt.
func (inc *Incident) invite(content inviteContent, direct bool) sipmsg.Invite {
	cfg, call := &inc.agent.cfg, inc.order.call
	invite := sipmsg.Invite{Target: call.IMS, Updates: inc.msd != nil && content != withoutMSD}
	card, _ := inc.agent.card.snapshot()
	switch {
	case !call.Kind.IsEmergency():
		invite.From = cfg.identity(card).impu
	case direct: // a plain SIP server may know its callers only by From
		invite.From = cfg.IMS.IMPU
	}
	if call.Kind.IsEmergency() {
		invite.Instance = inc.agent.instance(inc.status.IMEI)
	}
	cell := inc.status.Cell
	if !call.Location {
		cell = cellular.Cell{Radio: cell.Radio}
	}
	invite.Access = sipmsg.AccessNetwork(cell)
	if call.Location && content != sdpAlone {
		invite.Location = inc.position()
	}
	if inc.msd != nil && content == withEverything {
		invite.MSD = sipmsg.NewMSDPart(inc.msd.encoded)
	}
	return invite
}

// position returns the latest fix, or failing that the one that the MSD remembers.
func (inc *Incident) position() msdbody.Fix {
	fixes := inc.agent.cfg.fixes()
	if (len(fixes) == 0 || !fixes[0].HasPosition()) && inc.msd != nil && !inc.msd.given {
		fixes = inc.msd.fields.Positions()
	}
	if len(fixes) == 0 {
		return msdbody.Fix{}
	}
	return fixes[0]
}

// instance names the unit in an emergency call: by its IMEI if it can (TS 23.003 13.8).
func (a *Agent) instance(modemIMEI string) string {
	for _, imei := range []string{a.cfg.IMS.IMEI, modemIMEI} {
		if imei == "" {
			continue
		}
		urn, err := uri.InstanceID(imei)
		if err == nil {
			return urn
		}
		a.cfg.Logger.Warn("the IMEI is not valid; calling without it", "error", err)
	}
	return *a.uuid.Load()
}
