package cellular

import "github.com/ecall-ua/ecall-ua/uri"

// Status is the modem's view of itself and of the network. The zero value means that nothing
// is known.
type Status struct {
	IMEI string // 14 to 16 digits
	// CS and PS are the registration states in the two domains.
	CS, PS Registration
	Cell   Cell
	// VoiceOverIMS, EmergencyOverIMS and ECallOverIMS are the network's indications that
	// TS 23.167 annex H calls VoIMS, EMS and ECL.
	VoiceOverIMS, EmergencyOverIMS, ECallOverIMS Support
	// EmergencyNumbers were sent by a network in the country EmergencyNumbersMCC, and hold
	// only there (TS 22.101 10.1).
	EmergencyNumbers    []EmergencyNumber
	EmergencyNumbersMCC string
	// InBandMSD says that the modem can send an MSD in a circuit-switched call (TS 26.267).
	InBandMSD bool
}

// Support is a yes or no that may be unknown.
type Support int

// The values of Support.
const (
	SupportUnknown Support = iota
	Supported
	Unsupported
)

// Registration is the modem's standing with the network in one domain.
type Registration int

// The registration states.
const (
	RegistrationUnknown Registration = iota
	// Detached means neither registered nor trying to be. It is the healthy idle state of an
	// eCall-only unit, and says nothing about coverage.
	Detached
	// NoCoverage means that the modem is searching, or out of coverage.
	NoCoverage
	// LimitedService means that a cell takes emergency calls only.
	LimitedService
	// Registered means at home or roaming.
	Registered
)

// Cell identifies the serving cell. The zero value is an unknown cell, and without an MCC only the
// radio counts.
type Cell struct {
	Radio    Radio
	MCC, MNC string // the MNC has two or three digits, as the network gives it
	Area     uint32 // location or tracking area code
	ID       uint64 // cell identity
}

// Radio is a radio access technology.
type Radio int

// The radio access technologies.
const (
	RadioUnknown Radio = iota
	GERAN              // 2G
	UTRAN              // 3G
	EUTRAN             // LTE
	EUTRAN5GC          // E-UTRA on a 5G core
	NR                 // 5G
)

// EmergencyNumber is a number that reaches the emergency services.
type EmergencyNumber struct {
	Number   string
	Category uri.Category // empty for the default centre
}
