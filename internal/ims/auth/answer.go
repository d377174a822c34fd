package auth

import (
	"crypto/rand"
	"encoding/base64"
	"fmt"

	"github.com/ecall-ua/ecall-ua/sipmsg"
)

// answer is how a realm is answered until it challenges again.
type answer struct {
	challenge
	kind     Kind
	password string
	auts     []byte
	// cnonce lasts as long as the nonce, as the -sess algorithms need (RFC 7616 3.4.2).
	cnonce string
	count  uint32
	// unproven is set from the challenge until the answer has got a request through. Only in
	// that time does another challenge speak against the password; later the nonce may be old.
	unproven bool
}

func newAnswer(c challenge, kind Kind, password string) answer {
	a := answer{challenge: c, kind: kind, password: password, unproven: true}
	a.useNonce(c.nonce)
	return a
}

func (a *answer) useNonce(nonce string) {
	const cnonceSize = 16 // of base 32, so 80 bits
	a.nonce, a.cnonce, a.count = nonce, rand.Text()[:cnonceSize], 0
}

// field returns the answer for one request, and counts it.
func (a *answer) field(username string, req *sipmsg.Message) sipmsg.Field {
	d := digest{
		algorithm: a.algorithm, username: username, realm: a.realm, nonce: a.nonce,
		method: req.Method, uri: string(req.URI), body: req.Body,
	}
	if a.qop != "" {
		a.count++
		d.qop, d.nc, d.cnonce = a.qop, fmt.Sprintf("%08x", a.count), a.cnonce
	}
	response := ""
	if a.kind != Forged { // TS 24.229 5.1.1.5.3
		response = d.response(a.password)
	}

	value := d.fieldValue(response)
	if a.params["algorithm"] != "" {
		value.token("algorithm", string(a.algorithm))
	}
	if a.params.Has("opaque") {
		value.quoted("opaque", a.params["opaque"])
	}
	if a.kind == Resync {
		value.quoted("auts", base64.StdEncoding.EncodeToString(a.auts))
	}
	return sipmsg.Field{Name: a.asker.answer, Value: value.String()}
}

func (d digest) fieldValue(response string) *fieldValue {
	var value fieldValue
	value.quoted("username", d.username)
	value.quoted("realm", d.realm)
	value.quoted("nonce", d.nonce)
	value.quoted("uri", d.uri)
	value.quoted("response", response)
	if d.qop != "" {
		value.token("qop", d.qop)
		value.token("nc", d.nc)
		value.quoted("cnonce", d.cnonce)
	}
	return &value
}
