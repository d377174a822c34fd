// Package msdbody builds and reads what an eCall carries in the bodies of its SIP messages:
//
//   - the Minimum Set of Data of EN 15722: [MSD.Encode], [Decode];
//   - the control block of RFC 8147, with acknowledgements and requests: [Control.Encode], [ParseControl];
//   - the position as a PIDF-LO of RFC 5491, by which the network routes the call: [EncodePIDF], [ParsePIDF];
//   - the multipart of RFC 2046 around them: [EncodeMultipart], [ParseBody].
//
// The package does no I/O and reads no clock. Its parsers are meant for bytes from the network:
// their work is bounded, and what they return shares no memory with their input.
// The wording of errors is for people, and may change.
//
// # Compatibility
//
// The exported names will not change or go. Structs may gain fields, so write their literals with
// keys, and sets of constants may grow.
package msdbody
