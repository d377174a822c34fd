package sipmsg

import (
	"crypto/rand"

	"github.com/ecall-ua/ecall-ua/msdbody"
)

// InfoPackage is the INFO package of eCall. It carries control blocks too (RFC 8147 14.9).
const InfoPackage = "EmergencyCallData.eCall.MSD"

const (
	purposeMSD     = "EmergencyCallData.eCall.MSD"
	purposeControl = "EmergencyCallData.Control"
	byReference    = "by-reference"
)

// NewMSDPart wraps an encoded MSD in a body part with a new Content-ID, to which the PSAP's
// acknowledgement will refer.
func NewMSDPart(msd []byte) msdbody.Part {
	return msdbody.Part{Type: msdbody.TypeMSD, ID: newContentID(), Disposition: byReference, Body: msd}
}

// NewControlPart wraps a control block in a body part with a new Content-ID.
func NewControlPart(control msdbody.Control) msdbody.Part {
	return msdbody.Part{Type: msdbody.TypeControl, ID: newContentID(), Disposition: byReference, Body: control.Encode()}
}

// newContentID uses only letters and digits, which need no escaping in a cid URL. Nobody can guess
// it, so nobody who has not seen the MSD can acknowledge it (RFC 8147 11).
func newContentID() string { return rand.Text()[:12] + "@ecall" }

// setBody sets a body of SDP alone, or else a multipart, which RFC 8147 6 wants even around a
// single block.
func (m *Message) setBody(sdp []byte, parts []msdbody.Part) {
	for _, part := range parts {
		switch {
		case part.Is(msdbody.TypeMSD):
			m.Header.Add("Call-Info", "<cid:"+part.ID+">;purpose="+purposeMSD)
		case part.Is(msdbody.TypeControl):
			m.Header.Add("Call-Info", "<cid:"+part.ID+">;purpose="+purposeControl)
		}
	}
	contentType := msdbody.TypeSDP
	switch {
	case len(parts) == 0 && sdp == nil:
		return
	case len(parts) == 0:
		m.Body = sdp
	case sdp == nil:
		contentType, m.Body = msdbody.EncodeMultipart(parts)
	default:
		contentType, m.Body = msdbody.EncodeMultipart(append([]msdbody.Part{{Type: msdbody.TypeSDP, Body: sdp}}, parts...))
	}
	m.Header.Add("Content-Type", contentType)
}
