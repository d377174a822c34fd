package ua

import (
	"cmp"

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
func (inc *Incident) invite(content inviteContent) sipmsg.Invite {
	cfg, call := &inc.agent.cfg, inc.order.call
	invite := sipmsg.Invite{Target: call.IMS, Updates: inc.msd != nil && content != withoutMSD}
	if call.Kind.IsEmergency() {
		invite.Instance = inc.agent.instance(inc.status.IMEI)
	} else {
		_, impu := inc.order.rules.Card.Identities()
		invite.From = cmp.Or(cfg.IMS.IMPU, impu)
	}
	if fixes := cfg.fixes(); call.Location && content != sdpAlone && len(fixes) > 0 {
		invite.Location = fixes[0]
	}
	if inc.msd != nil && content == withEverything {
		invite.MSD = sipmsg.NewMSDPart(inc.msd.encoded)
	}
	return invite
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
	return a.uuid
}
