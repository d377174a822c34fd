// Package cellular is the contract between the agent and the unit's cellular hardware: the
// [Card] that holds the subscription and the [Modem] that carries circuit-switched calls.
//
// The agent comes with an AT-command modem and with cards read from files. A host that reaches
// its hardware in another way (QMI, a vendor's library) implements these interfaces instead.
// Every method must be safe for concurrent use, and must return promptly once its context ends.
package cellular
