// Package auth is SIP digest authentication (RFC 3261 22, RFC 7616, RFC 8760) with a password or
// with AKA (RFC 3310, RFC 4169). A [Session] answers challenges, and a [Server] makes them for
// the simulator.
package auth

import (
	"crypto/hmac"
	"crypto/md5"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"encoding/hex"
	"slices"
	"strings"

	"github.com/ecall-ua/ecall-ua/cellular"
)

// Algorithm is a digest algorithm as the algorithm parameter names it.
type Algorithm string

// The algorithms that both ends know.
const (
	MD5        Algorithm = "MD5"
	MD5Sess    Algorithm = "MD5-sess"
	SHA256     Algorithm = "SHA-256"
	SHA256Sess Algorithm = "SHA-256-sess"
	SHA512     Algorithm = "SHA-512-256"
	SHA512Sess Algorithm = "SHA-512-256-sess"
	AKAv1      Algorithm = "AKAv1-MD5"
	AKAv2      Algorithm = "AKAv2-MD5"
)

// Qualities of protection.
const (
	qopAuth    = "auth"
	qopAuthInt = "auth-int"
)

// byStrength lists the algorithms from the weakest up.
func byStrength() []Algorithm {
	return []Algorithm{MD5Sess, MD5, SHA256Sess, SHA256, SHA512Sess, SHA512, AKAv1, AKAv2}
}

// ParseAlgorithm finds an algorithm by its name in any case. No name means MD5.
func ParseAlgorithm(name string) (Algorithm, bool) {
	for _, a := range byStrength() {
		if strings.EqualFold(name, string(a)) {
			return a, true
		}
	}
	return MD5, name == ""
}

func (a Algorithm) strength() int { return slices.Index(byStrength(), a) }
func (a Algorithm) isAKA() bool   { return a == AKAv1 || a == AKAv2 }
func (a Algorithm) isSess() bool  { return strings.HasSuffix(string(a), "-sess") }

// hash is H of RFC 7616 3.4 over the parts joined by colons.
func (a Algorithm) hash(parts ...string) string {
	data := []byte(strings.Join(parts, ":"))
	switch a {
	case SHA256, SHA256Sess:
		sum := sha256.Sum256(data)
		return hex.EncodeToString(sum[:])
	case SHA512, SHA512Sess:
		sum := sha512.Sum512_256(data)
		return hex.EncodeToString(sum[:])
	default:
		sum := md5.Sum(data)
		return hex.EncodeToString(sum[:])
	}
}

// akaPassword turns a card's answer into the digest's password. For AKAv1 that is RES as it is,
// zero bytes and all (RFC 3310 3.4); AKAv2 mixes in the keys (RFC 4169 2.1).
func (a Algorithm) akaPassword(keys cellular.AKA) string {
	if a == AKAv1 {
		return string(keys.RES)
	}
	mac := hmac.New(md5.New, slices.Concat(keys.RES, keys.IK[:], keys.CK[:]))
	mac.Write([]byte("http-digest-akav2-password"))
	return base64.StdEncoding.EncodeToString(mac.Sum(nil))
}

// digest is all that goes into a response but the password.
type digest struct {
	algorithm              Algorithm
	username, realm, nonce string
	qop, nc, cnonce        string // all or none
	method, uri            string
	body                   []byte
}

// response computes the response parameter (RFC 7616 3.4.1 to 3.4.3).
func (d digest) response(password string) string {
	h := d.algorithm.hash
	a1 := h(d.username, d.realm, password)
	if d.algorithm.isSess() {
		a1 = h(a1, d.nonce, d.cnonce)
	}
	switch strings.ToLower(d.qop) {
	case "":
		return h(a1, d.nonce, h(d.method, d.uri))
	case qopAuthInt:
		return h(a1, d.nonce, d.nc, d.cnonce, d.qop, h(d.method, d.uri, h(string(d.body))))
	default:
		return h(a1, d.nonce, d.nc, d.cnonce, d.qop, h(d.method, d.uri))
	}
}
