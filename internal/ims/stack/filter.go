package stack

// Filter puts pass in front of the handler, as a proxy stands in front of a server. It sees every
// message first, may change it, and reports whether it goes on. Call it before any socket is open.
func (s *Stack) Filter(pass func(Received) bool) {
	handle := s.cfg.Handle
	s.cfg.Handle = func(msg Received) {
		if pass(msg) {
			handle(msg)
		}
	}
}
