package sipmsg

import (
	"bytes"
	"encoding/xml"
	"fmt"
	"io"
	"strings"
	"unicode"
)

const typeIMS = "application/3gpp-ims+xml"

// Alternative is the network's advice to try in another way (TS 24.229 7.6).
type Alternative struct {
	Type   AlternativeType
	Action AlternativeAction // may be empty
	Reason string            // free text
}

// AlternativeType is why the network gives advice. A parsed body may have others than those below.
type AlternativeType string

// The types of advice.
const (
	AlternativeEmergency   AlternativeType = "emergency"   // the call is an emergency call
	AlternativeRestoration AlternativeType = "restoration" // the network has lost the registration
)

// AlternativeAction is what the network advises. A parsed body may have others than those below.
type AlternativeAction string

// The actions.
const (
	ActionEmergencyRegistration  AlternativeAction = "emergency-registration"
	ActionInitialRegistration    AlternativeAction = "initial-registration"
	ActionAnonymousEmergencyCall AlternativeAction = "anonymous-emergencycall"
)

// Message returns a response with that status which carries a.
func (a Alternative) Message(status int) *Message {
	var body bytes.Buffer
	element := func(name, text string) {
		body.WriteString("<" + name + ">")
		_ = xml.EscapeText(&body, []byte(text)) // a Buffer cannot fail
		body.WriteString("</" + name + ">")
	}
	body.WriteString(xml.Header + `<ims-3gpp version="1"><alternative-service>`)
	element("type", string(a.Type))
	element("reason", a.Reason)
	if a.Action != "" {
		element("action", string(a.Action))
	}
	body.WriteString("</alternative-service></ims-3gpp>")
	return &Message{Status: status, Header: Header{{"Content-Type", typeIMS}}, Body: body.Bytes()}
}

// token is an element that names its value as text, or in the older schema as an empty child.
type token struct {
	Text  string `xml:",chardata"`
	Child struct {
		XMLName xml.Name
	} `xml:",any"`
}

func (t token) String() string {
	return strings.ToLower(strings.TrimSpace(t.Text) + t.Child.XMLName.Local)
}

func parseAlternative(body []byte) (Alternative, error) {
	var doc struct {
		Service struct {
			Type   token  `xml:"type"`
			Action token  `xml:"action"`
			Reason string `xml:"reason"`
		} `xml:"alternative-service"`
	}
	// The tokens are ASCII in whatever encoding the document declares, and a letter in the reason
	// that is not UTF-8 must not cost them.
	decoder := xml.NewDecoder(bytes.NewReader(bytes.ToValidUTF8(body, []byte("\uFFFD"))))
	decoder.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil }
	if err := decoder.Decode(&doc); err != nil {
		return Alternative{}, fmt.Errorf("3GPP XML body: %w", err)
	}
	s := doc.Service
	return Alternative{
		Type:   AlternativeType(s.Type.String()),
		Action: AlternativeAction(s.Action.String()),
		Reason: strings.Join(strings.Fields(s.Reason), " "),
	}, nil
}

// String returns the advice in one line.
func (a Alternative) String() string {
	text := strings.TrimSpace(string(a.Type) + " " + string(a.Action))
	if a.Reason != "" {
		text += ": " + a.Reason
	}
	return fmt.Sprintf("%.200s", strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return ' '
		}
		return r
	}, text))
}
