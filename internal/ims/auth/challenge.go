package auth

import (
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/ecall-ua/ecall-ua/sipmsg"
)

// space is what a set of credentials is good for (RFC 3261 22.1).
type space struct {
	asker asker
	realm string
}

// challenge is a Digest challenge that we know how to answer.
type challenge struct {
	space
	algorithm  Algorithm
	nonce, qop string
	stale      bool
	rand, autn [16]byte      // of AKA
	params     sipmsg.Params // for what is echoed as it came
}

func parseChallenge(from asker, params sipmsg.Params) (challenge, error) {
	c := challenge{
		space:  space{from, params["realm"]},
		nonce:  params["nonce"],
		qop:    chooseQOP(params["qop"]),
		stale:  strings.EqualFold(params["stale"], "true"),
		params: params,
	}
	var known bool
	switch c.algorithm, known = ParseAlgorithm(params["algorithm"]); {
	case !known:
		return c, fmt.Errorf("the digest algorithm %.40q is not supported", params["algorithm"])
	case c.nonce == "":
		return c, errors.New("it has no nonce")
	case strings.ContainsFunc(c.realm+c.nonce+params["opaque"], isControl):
		return c, errors.New("it holds control characters")
	case c.qop == "" && (params["qop"] != "" || c.algorithm.isSess()):
		return c, fmt.Errorf("qop %.40q is not supported with %s", params["qop"], c.algorithm)
	case c.algorithm.isAKA():
		// The server's own data may follow RAND and AUTN (RFC 3310 3.2).
		data, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(c.nonce, "="))
		if err != nil || len(data) < 32 {
			return c, errors.New("its nonce is not RAND and AUTN in base64")
		}
		c.rand, c.autn = [16]byte(data), [16]byte(data[16:])
	}
	return c, nil
}

// chooseQOP prefers auth, which survives the proxies that rewrite SDP.
func chooseQOP(offered string) (qop string) {
	for option := range strings.SplitSeq(strings.ToLower(offered), ",") {
		switch strings.TrimSpace(option) {
		case qopAuth:
			return qopAuth
		case qopAuthInt:
			qop = qopAuthInt
		}
	}
	return qop
}

// choose returns the strongest challenge of each realm that the credentials can answer. A forking
// proxy gathers both kinds of challenge in one response (RFC 3261 16.7).
func (c Credentials) choose(res *sipmsg.Message) ([]challenge, error) {
	var chosen []challenge
	var obstacle error
	for _, from := range []asker{endpoint(), proxy()} {
		for _, params := range digests(res.Header, from.challenge) {
			next, err := parseChallenge(from, params)
			if err = cmp.Or(err, c.check(next)); err != nil {
				obstacle = cmp.Or(obstacle, err)
				continue
			}
			i := slices.IndexFunc(chosen, func(c challenge) bool { return c.space == next.space })
			switch {
			case i < 0 && len(chosen) < maxRealms:
				chosen = append(chosen, next)
			case i >= 0 && next.algorithm.strength() > chosen[i].algorithm.strength():
				chosen[i] = next
			}
		}
	}
	if len(chosen) == 0 {
		return nil, fmt.Errorf("%w: %w", ErrUnanswerable, cmp.Or(obstacle, errors.New("the response has no Digest challenge")))
	}
	return chosen, nil
}

// check says why the credentials cannot answer a challenge.
func (c Credentials) check(ch challenge) error {
	switch {
	case ch.algorithm.isAKA() && c.AKA == nil:
		return fmt.Errorf("realm %.80q asks for %s, which needs a card in a modem, or aka.k and aka.opc", ch.realm, ch.algorithm)
	case !ch.algorithm.isAKA() && c.Password == "":
		return fmt.Errorf("realm %.80q asks for a password: set ims.password", ch.realm)
	case c.Username == "" || strings.ContainsFunc(c.Username, isControl):
		return fmt.Errorf("%.80q is not a user name: set ims.impi", c.Username)
	}
	return nil
}
