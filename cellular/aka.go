package cellular

import (
	"context"
	"errors"
	"fmt"
)

// Authenticator is implemented by a [Card] that can prove the subscription to an IMS network
// (TS 33.203 6.1).
type Authenticator interface {
	// Authenticate answers the network's challenge, with the ISIM if there is one and else with
	// the USIM. The error wraps [ErrNetworkNotAuthentic] if the MAC in autn is wrong, and
	// [ErrNoCard] if there is no usable card.
	Authenticate(ctx context.Context, rand, autn [16]byte) (AKA, error)
}

// ErrNetworkNotAuthentic means that a challenge was not made with the card's key.
var ErrNetworkNotAuthentic = errors.New("the network's challenge was not made with this card's key")

// AKA is a card's answer to an authentic challenge (TS 33.102 6.3.3). It prints, logs and marshals
// as a placeholder. Package fmt cannot see that through an unexported field, so a struct that
// keeps one there must hide it itself.
type AKA struct {
	RES    []byte // 4 to 16 bytes
	CK, IK [16]byte
	// AUTS, of 14 bytes, is set instead of the rest if the challenge's sequence number is not fresh.
	AUTS []byte
}

const hiddenAKA = "(AKA keys)"

// Format prints a placeholder, whatever the verb.
func (AKA) Format(f fmt.State, _ rune) { fmt.Fprint(f, hiddenAKA) }

// MarshalText returns a placeholder.
func (AKA) MarshalText() ([]byte, error) { return []byte(hiddenAKA), nil }
