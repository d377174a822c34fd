package secagree

import (
	"fmt"
	"net/netip"

	"github.com/ecall-ua/ecall-ua/cellular"
)

// Role is the side that we are on.
type Role int

// The two sides.
const (
	UE Role = iota
	PCSCF
)

// Key is an association's key. It prints, logs and marshals as a placeholder.
type Key []byte

const hiddenKey = "(key)"

// Format prints a placeholder, whatever the verb.
func (Key) Format(f fmt.State, _ rune) { fmt.Fprint(f, hiddenKey) }

// MarshalText returns a placeholder.
func (Key) MarshalText() ([]byte, error) { return []byte(hiddenKey), nil }

// Association protects UDP and TCP from one port to another, by ESP in transport mode.
type Association struct {
	From, To netip.AddrPort
	SPI      uint32
}

// Associations is the set of four that one authentication yields, as one side sees it.
type Associations struct {
	Role          Role
	In, Out       [2]Association // of our client port, then of our server port
	Algorithms    Algorithms
	IntegrityKey  Key
	EncryptionKey Key // empty for Null
}

// Associations lays out the set between our address and the other side's (TS 33.203 7.1), with
// the keys of annex I.
func (a Agreement) Associations(role Role, local, remote netip.Addr, keys cellular.AKA) Associations {
	own, other := a.UE, a.PCSCF
	if role == PCSCF {
		own, other = other, own
	}
	at := func(addr netip.Addr, port uint16) netip.AddrPort {
		return netip.AddrPortFrom(addr.Unmap().WithZone(""), port)
	}
	ownC, ownS := at(local, own.PortC), at(local, own.PortS)
	otherC, otherS := at(remote, other.PortC), at(remote, other.PortS)

	set := Associations{
		Role:         role,
		In:           [2]Association{{otherS, ownC, own.SPIC}, {otherC, ownS, own.SPIS}},
		Out:          [2]Association{{ownC, otherS, other.SPIS}, {ownS, otherC, other.SPIC}},
		Algorithms:   a.Algorithms,
		IntegrityKey: keys.IK[:],
	}
	if a.Algorithms.Integrity == SHA1 {
		set.IntegrityKey = append(set.IntegrityKey, 0, 0, 0, 0)
	}
	if a.Algorithms.Encryption == AESCBC {
		set.EncryptionKey = keys.CK[:]
	}
	return set
}
