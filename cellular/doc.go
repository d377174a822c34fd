// Package cellular is the contract between the agent and the unit's cellular hardware: the
// [Card] that holds the subscription and the [Modem] that carries circuit-switched calls.
//
// The agent comes with an AT-command modem and with cards read from files. A host that reaches
// its hardware in another way (QMI, a vendor's library) implements these interfaces instead.
// Every method must be safe for concurrent use, and must return promptly once its context ends.
// Neither side changes a slice that it has passed to the other, or been given by it.
//
// What not all hardware can do is in optional interfaces, which the agent finds by type assertion:
// [Authenticator] and [Toolkit] on a Card, and [BearerOpener], [Adopter] and [Sleeper] on a Modem.
// A wrapper must pass them on.
//
// # Compatibility
//
// The exported names will not change or go. Structs may gain fields, so write their literals with
// keys, and sets of constants may grow. No interface will gain a method: a new ability comes as
// another optional interface.
package cellular
