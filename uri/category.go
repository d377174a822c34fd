package uri

import (
	"fmt"
	"strings"
)

// Category is a set of emergency types, with the bits of TS 24.008 10.5.4.33. The empty set
// stands for the default emergency centre.
type Category uint8

// The emergency types. Bit 8 is spare.
const (
	CategoryPolice Category = 1 << iota
	CategoryAmbulance
	CategoryFire
	CategoryMarine
	CategoryMountain
	CategoryManualECall
	CategoryAutomaticECall
)

// dialable is the types that a number or a menu can ask for: the rest mark an eCall.
const dialable = CategoryPolice | CategoryAmbulance | CategoryFire | CategoryMarine | CategoryMountain

// service returns the sub-service of [SOS] for a single type, and "" for anything else.
func (c Category) service() string {
	switch c {
	case CategoryPolice:
		return "police"
	case CategoryAmbulance:
		return "ambulance"
	case CategoryFire:
		return "fire"
	case CategoryMarine:
		return "marine"
	case CategoryMountain:
		return "mountain"
	case CategoryManualECall:
		return "ecall.manual"
	case CategoryAutomaticECall:
		return "ecall.automatic"
	}
	return ""
}

// ParseCategory reads one emergency type or several, in any case: "police", "Fire Brigade",
// "ambulance+fire". The names are police, ambulance, fire, marine and mountain, or the longer
// ones of TS 22.101 10.1. The empty set is "general", "emergency" or "sos".
func ParseCategory(text string) (Category, error) {
	plain := strings.NewReplacer(" ", "", "-", "", "_", "", ",", "+").Replace(strings.ToLower(strings.TrimSpace(text)))
	var c Category
	for name := range strings.SplitSeq(plain, "+") {
		switch name {
		case "general", "emergency", "sos":
		case "police":
			c |= CategoryPolice
		case "ambulance":
			c |= CategoryAmbulance
		case "fire", "firebrigade":
			c |= CategoryFire
		case "marine", "marineguard":
			c |= CategoryMarine
		case "mountain", "mountainrescue":
			c |= CategoryMountain
		default:
			return 0, fmt.Errorf("%q is not an emergency type: use police, ambulance, fire, marine, mountain or general", text)
		}
	}
	return c, nil
}

// String returns "general" for the empty set, and otherwise names such as "police+fire".
func (c Category) String() string {
	if c == 0 {
		return "general"
	}
	var names []string
	for bit := CategoryPolice; bit <= CategoryAutomaticECall; bit <<= 1 {
		if c&bit != 0 {
			names = append(names, bit.service())
		}
	}
	if c >= CategoryAutomaticECall<<1 {
		names = append(names, "spare")
	}
	return strings.Join(names, "+")
}

// URN returns the service URN of a single type. No URN names several, so they get [SOS], as
// the empty set does.
func (c Category) URN() URI {
	if service := c.service(); service != "" {
		return SOS + "." + URI(service)
	}
	return SOS
}

// Category returns the type that an emergency URN asks for. It is empty for [SOS], for
// sub-services that have no bit, and for other URIs.
func (u URI) Category() Category {
	for bit := CategoryPolice; bit <= CategoryAutomaticECall; bit <<= 1 {
		if strings.HasPrefix(strings.ToLower(string(u))+".", string(bit.URN())+".") {
			return bit
		}
	}
	return 0
}
