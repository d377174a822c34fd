// Package ua is the in-vehicle eCall user agent as a library.
//
// An [Agent] turns a [Request] into an [Incident]: it decides what the request means, orders the
// two domains, and makes one attempt at a time over IMS or the modem until someone is reached.
// What happens is told in [Event] values.
//
// An emergency call is always attempted. A bad or missing VIN, position, card, audio device or
// resolver costs at most a bounded wait and a warning in the log, and data never costs the voice
// call. An agent has no default P-CSCF or modem, so it calls only where it is told to.
//
// Any number of agents may run in one process.
//
// Later releases keep every name in this module's public packages, but may add fields to structs and
// values to sets of constants. Write struct literals with keys.
package ua
