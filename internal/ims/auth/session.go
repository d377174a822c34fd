package auth

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/ecall-ua/ecall-ua/cellular"
	"github.com/ecall-ua/ecall-ua/sipmsg"
)

const (
	maxChallenges = 5 // answered for one request
	maxInvalid    = 2 // AKA challenges in a row that the card turns down (TS 24.229 5.1.1.5.3)
	maxRealms     = 4 // answered in one request
)

// Why [Session.Challenge] gives up. It also passes on the card's errors.
var (
	ErrUnanswerable = errors.New("the challenge cannot be answered")
	ErrRejected     = errors.New("the user name or password is wrong")
	ErrLoop         = errors.New("the network does not stop challenging")
)

// Credentials are what a subscriber has to prove itself. Either of Password and AKA may be missing.
type Credentials struct {
	Username string
	Password string
	AKA      cellular.Authenticator
}

// Format prints the user name alone.
func (c Credentials) Format(f fmt.State, _ rune) { fmt.Fprint(f, c.Username) }

// MarshalText returns the user name alone.
func (c Credentials) MarshalText() ([]byte, error) { return []byte(c.Username), nil }

// Kind is the kind of answer that a challenge gets.
type Kind int

// The kinds of answer. All are to be sent; after the last two no security association is set up.
const (
	Password Kind = iota + 1 // a plain digest
	Agreed                   // AKA, with an authentic network
	Resync                   // AKA: the sequence number was not fresh, so the answer asks for another challenge
	Forged                   // AKA: the MAC was wrong, and the answer reports that
)

// Outcome describes the answer to a challenge.
type Outcome struct {
	Kind Kind
	Keys cellular.AKA // if Agreed
}

// Session holds the answers of one registration or one call. It is not safe for concurrent use.
type Session struct {
	credentials Credentials
	answers     []answer
	challenges  int // since the last other final response
	invalid     int
}

// NewSession returns a session that has not been challenged yet.
func NewSession(credentials Credentials) *Session { return &Session{credentials: credentials} }

// Format prints the user name alone.
func (s *Session) Format(f fmt.State, verb rune) { s.credentials.Format(f, verb) }

// Authorize gives a request the session's answers in place of any that it had. Its method,
// Request-URI and body must be final. An ACK repeats its INVITE's fields instead, and a CANCEL
// has none (RFC 3261 22.1).
func (s *Session) Authorize(req *sipmsg.Message) {
	req.Header = slices.DeleteFunc(slices.Clone(req.Header), func(f sipmsg.Field) bool {
		return strings.EqualFold(f.Name, endpoint().answer) || strings.EqualFold(f.Name, proxy().answer)
	})
	for i := range s.answers {
		req.Header = append(req.Header, s.answers[i].field(s.credentials.Username, req))
	}
}

// AuthorizeRegister is Authorize for a REGISTER in IMS, which names the private identity in an
// empty answer until the registrar has challenged it (TS 24.229 5.1.1.2.2).
func (s *Session) AuthorizeRegister(req *sipmsg.Message, homeDomain string) {
	s.Authorize(req)
	if name := endpoint().answer; !req.Header.Has(name) {
		empty := digest{username: s.credentials.Username, realm: homeDomain, uri: string(req.URI)}
		req.Header.Add(name, empty.fieldValue("").String())
	}
}

// Challenge takes a 401 or a 407, after which the request is to be authorized and sent again.
// It may wait for the card. After an error the request has failed, and the session is as new.
func (s *Session) Challenge(ctx context.Context, res *sipmsg.Message) (Outcome, error) {
	outcome, err := s.answerAll(ctx, res)
	if err != nil {
		*s = Session{credentials: s.credentials}
	}
	return outcome, err
}

func (s *Session) answerAll(ctx context.Context, res *sipmsg.Message) (Outcome, error) {
	challenges, err := s.credentials.choose(res)
	if err != nil {
		return Outcome{}, err
	}
	if s.challenges++; s.challenges > maxChallenges {
		return Outcome{}, fmt.Errorf("%w: %d answers did not satisfy realm %.80q", ErrLoop, maxChallenges, challenges[0].realm)
	}

	outcome := Outcome{Kind: Password}
	var answers []answer
	for _, c := range challenges {
		var a answer
		switch {
		case !c.algorithm.isAKA():
			a, err = s.answerByPassword(c)
		case outcome.Kind == Password:
			a, outcome, err = s.answerByCard(ctx, c)
		default:
			continue // a card has one home network, and an outcome one set of keys
		}
		if err != nil {
			return Outcome{}, err
		}
		answers = append(answers, a)
	}
	for _, old := range s.answers {
		if len(answers) < maxRealms && !slices.ContainsFunc(answers, func(a answer) bool { return a.space == old.space }) {
			old.unproven = false // this realm let the request pass
			answers = append(answers, old)
		}
	}
	s.answers = answers
	return outcome, nil
}

func (s *Session) answerByPassword(c challenge) (answer, error) {
	repeated := func(a answer) bool { return a.space == c.space && a.kind == Password && a.unproven }
	if !c.stale && slices.ContainsFunc(s.answers, repeated) {
		return answer{}, fmt.Errorf("%w for realm %.80q: check ims.impi and ims.password", ErrRejected, c.realm)
	}
	return newAnswer(c, Password, s.credentials.Password), nil
}

// answerByCard takes no repeated challenge for a refusal: a good MAC proves that the key is right.
func (s *Session) answerByCard(ctx context.Context, c challenge) (answer, Outcome, error) {
	keys, err := s.credentials.AKA.Authenticate(ctx, c.rand, c.autn)
	var a answer
	switch {
	case errors.Is(err, cellular.ErrNetworkNotAuthentic):
		a = newAnswer(c, Forged, "")
	case err != nil:
		return answer{}, Outcome{}, fmt.Errorf("the card did not answer the challenge: %w", err)
	case len(keys.AUTS) > 0:
		a = newAnswer(c, Resync, "") // RFC 3310 3.4
		a.auts, err = keys.AUTS, errors.New("the network's sequence number stays behind the card's")
	default:
		s.invalid = 0
		return newAnswer(c, Agreed, c.algorithm.akaPassword(keys)), Outcome{Agreed, keys}, nil
	}
	if s.invalid++; s.invalid > maxInvalid {
		return answer{}, Outcome{}, fmt.Errorf("%w: %w", ErrLoop, err)
	}
	return a, Outcome{Kind: a.kind}, nil
}

// Done takes any final response that is not a challenge. It lets the next request be challenged
// afresh, and picks up a nextnonce.
func (s *Session) Done(res *sipmsg.Message) {
	s.challenges, s.invalid = 0, 0
	s.answers = slices.DeleteFunc(s.answers, func(a answer) bool { return a.kind == Resync || a.kind == Forged })
	for i := range s.answers {
		s.answers[i].unproven = false
	}
	for _, from := range []asker{endpoint(), proxy()} {
		// The field names no realm, so it goes to the latest. An AKA nonce is of use only in a
		// challenge, where the keys that it yields can be put to work.
		i := slices.IndexFunc(s.answers, func(a answer) bool { return a.asker == from })
		if nonce := nextNonce(res, from); nonce != "" && i >= 0 && s.answers[i].kind == Password && nonce != s.answers[i].nonce {
			s.answers[i].useNonce(nonce)
		}
	}
}

func nextNonce(res *sipmsg.Message, from asker) string {
	for _, element := range res.Header.List(from.info) {
		if nonce := parseParam(element)["nextnonce"]; nonce != "" && !strings.ContainsFunc(nonce, isControl) {
			return nonce
		}
	}
	return ""
}
