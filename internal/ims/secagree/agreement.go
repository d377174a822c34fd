package secagree

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/ecall-ua/ecall-ua/sipmsg"
)

// OptionTag names the extension in Require, Proxy-Require and Unsupported.
const OptionTag = "sec-agree"

const (
	fieldClient = "Security-Client"
	fieldServer = "Security-Server"
	fieldVerify = "Security-Verify"
)

// Why there is no agreement.
var (
	ErrAbsent   = errors.New("the other side does not negotiate security")
	ErrNoMatch  = errors.New("no usable security mechanism")
	ErrTampered = errors.New("the security negotiation was altered on its way")
)

// Offer is what one side can do.
type Offer struct {
	Algorithms []Algorithms // out of [Supported], the best first
	Party      Party
}

// Agreement is the result of a negotiation.
type Agreement struct {
	Algorithms Algorithms
	UE, PCSCF  Party

	client, server []string // the elements of the two lists, as they were sent
}

func (o Offer) elements(ranked bool) []string {
	elements := make([]string, len(o.Algorithms))
	for i, algorithms := range o.Algorithms {
		m := mechanism{algorithms: algorithms, party: o.Party}
		if ranked {
			m.q = float64(len(elements)-i) / 10
		}
		elements[i] = m.String()
	}
	return elements
}

// AddClient puts a terminal's offer into a REGISTER: Security-Client, and the option tags. The
// REGISTER that answers the challenge must have the same one.
func (o Offer) AddClient(req *sipmsg.Message) {
	setList(req, fieldClient, o.elements(false))
	requireExtension(req)
}

// Choose takes the P-CSCF's most preferred mechanism, among those that the terminal offered, from
// a challenge's Security-Server.
func (o Offer) Choose(res *sipmsg.Message) (Agreement, error) {
	list, err := parseList(res.Header, fieldServer, o.Algorithms)
	if err != nil {
		return Agreement{}, err
	}
	best := slices.MaxFunc(list, func(a, b mechanism) int { return cmp.Compare(a.q, b.q) }) // the first of equals
	return Agreement{
		Algorithms: best.algorithms, UE: o.Party, PCSCF: best.party,
		client: o.elements(false), server: res.Header.List(fieldServer),
	}, nil
}

// AddVerify marks a request that the terminal sends over the associations: Security-Verify, which
// mirrors the P-CSCF's whole list, and the option tags.
func (a Agreement) AddVerify(req *sipmsg.Message) {
	setList(req, fieldVerify, a.server)
	requireExtension(req)
}

// Accept takes the P-CSCF's best pair that a REGISTER's Security-Client has too.
func (o Offer) Accept(req *sipmsg.Message) (Agreement, error) {
	list, err := parseList(req.Header, fieldClient, o.Algorithms)
	if err != nil {
		return Agreement{}, err
	}
	rank := func(m mechanism) int { return slices.Index(o.Algorithms, m.algorithms) }
	best := slices.MinFunc(list, func(a, b mechanism) int { return cmp.Compare(rank(a), rank(b)) })
	return Agreement{
		Algorithms: best.algorithms, UE: best.party, PCSCF: o.Party,
		client: req.Header.List(fieldClient), server: o.elements(true),
	}, nil
}

// AddServer puts the P-CSCF's Security-Server into its challenge.
func (a Agreement) AddServer(res *sipmsg.Message) { setList(res, fieldServer, a.server) }

// CheckVerify tells the P-CSCF whether a protected request mirrors the list that it sent.
func (a Agreement) CheckVerify(req *sipmsg.Message) error { return compare(req, fieldVerify, a.server) }

// CheckClient tells the P-CSCF whether the first protected REGISTER repeats the offer that came
// unprotected (TS 33.203 7.2). A later REGISTER has a new offer.
func (a Agreement) CheckClient(req *sipmsg.Message) error { return compare(req, fieldClient, a.client) }

// compare heeds the order of elements, but not of parameters, nor case or spacing (RFC 3329 2.3.1).
func compare(req *sipmsg.Message, name string, want []string) error {
	same := func(a, b string) bool {
		nameA, paramsA := sipmsg.SplitParams(strings.ToLower(a))
		nameB, paramsB := sipmsg.SplitParams(strings.ToLower(b))
		return nameA == nameB && maps.Equal(paramsA, paramsB)
	}
	if !slices.EqualFunc(req.Header.List(name), want, same) {
		return fmt.Errorf("%w: %s differs from the list that went unprotected", ErrTampered, name)
	}
	return nil
}

func setList(m *sipmsg.Message, name string, elements []string) {
	m.Header.Set(name, strings.Join(elements, ","))
}

func requireExtension(req *sipmsg.Message) {
	for _, name := range []string{"Require", "Proxy-Require"} {
		if !req.Header.HasToken(name, OptionTag) {
			req.Header.Add(name, OptionTag)
		}
	}
}
