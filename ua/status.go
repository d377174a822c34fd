package ua

// Status is a view of the agent at one moment.
type Status struct {
	State State `json:"state"`
	// Kind is that of the call in progress, if there is one.
	Kind Kind `json:"kind,omitempty"`
	// Cancellable says that [Agent.Cancel] would end it.
	Cancellable bool `json:"cancellable"`
	// Registered is about the normal IMS registration.
	Registered bool `json:"registered"`
	// Card is "present", "absent" or "not-configured", and Mode "ecall-only", "ecall-and-normal" or
	// "none".
	Card string `json:"card"`
	Mode string `json:"mode"`
	// CallbackSeconds is the time left in which the PSAP may call back.
	CallbackSeconds int64 `json:"callback_seconds"`
}

// Status returns what the agent is doing.
func (a *Agent) Status() Status {
	a.mu.Lock()
	defer a.mu.Unlock()
	card, _ := a.card.snapshot()
	status := Status{
		State: a.state, Card: card.State.String(), Mode: card.Mode.String(),
		Registered:      a.normal != nil && a.normal.Binding() != nil,
		CallbackSeconds: int64(max(a.left(a.callbackWindowLocked()), 0).Seconds()),
	}
	if line := a.line; line != nil {
		status.Kind, status.Cancellable = Kind(line.kind), line.cancellable || !line.kind.IsEmergency()
	}
	return status
}
