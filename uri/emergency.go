package uri

import "slices"

// EmergencyNumbers holds what decides whether a number is an emergency number. The zero value
// is a unit without a card.
type EmergencyNumbers struct {
	CardPresent bool
	// Card holds the codes in EF_ECC, and Network those sent in the country that the unit is
	// in. Both count only with a card.
	Card, Network map[string]Category
}

// Source says why a number is an emergency number.
type Source int

// The sources. After the first, they are items a to d of TS 22.101 10.1.1.
const (
	SourceNone    Source = iota // it is not one
	SourceAlways                // 112 and 911
	SourceCard                  // it is in EF_ECC
	SourceNoCard                // 000, 08, 110, 999, 118 and 119
	SourceNetwork               // the network sent it
)

// Identify applies TS 22.101 10.1.1 to the whole of a dialled number. Where the card and the
// network both give it a category, the network's holds: it knows who answers in that country.
// The category never has the eCall bits, since a dialled number is not an eCall.
func (e EmergencyNumbers) Identify(digits string) (Source, Category) {
	if e.CardPresent {
		card, onCard := e.Card[digits]
		network, fromNetwork := e.Network[digits]
		switch {
		case fromNetwork && (!onCard || network&dialable != 0):
			return SourceNetwork, network & dialable
		case onCard:
			return SourceCard, card & dialable
		}
	}
	switch {
	case digits == "112" || digits == "911":
		return SourceAlways, 0
	case !e.CardPresent && slices.Contains([]string{"000", "08", "110", "999", "118", "119"}, digits):
		return SourceNoCard, 0
	}
	return SourceNone, 0
}
