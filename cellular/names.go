package cellular

import "strconv"

// String returns a name for people.
func (s Service) String() string {
	return name(s, NormalCall, "normal call", "emergency call", "manual eCall", "automatic eCall", "test eCall", "reconfiguration call")
}

// String returns a name for people.
func (k CallEventKind) String() string {
	return name(k, Alerting, "alerting", "answered", "MSD sent", "MSD acknowledged", "MSD requested", "MSD failed", "released")
}

// String returns a name for people.
func (k NoticeKind) String() string {
	return name(k, StatusChanged, "status changed", "card changed", "proactive command", "incoming call")
}

// String returns a name for people.
func (s Support) String() string {
	return name(s, SupportUnknown, "unknown", "supported", "unsupported")
}

// String returns a name for people.
func (r Registration) String() string {
	return name(r, RegistrationUnknown, "unknown", "detached", "no coverage", "limited service", "registered")
}

// String returns a name for people.
func (r Radio) String() string {
	return name(r, RadioUnknown, "unknown", "GERAN", "UTRAN", "E-UTRAN", "E-UTRA on 5GC", "NR")
}

// name picks from the names of the constants that start at first. Any other value is a number.
func name[T ~int](value, first T, names ...string) string {
	if i := int(value - first); i >= 0 && i < len(names) {
		return names[i]
	}
	return strconv.Itoa(int(value))
}
