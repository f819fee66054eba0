// Package gf is linear algebra over GF(2^8) and GF(2^16), and its application
// to byte payloads on the processor's vector units.
//
// # Fields
//
// GF(2^8) has the polynomial 0x11D, and a payload holds one symbol in each
// byte. GF(2^16) has the polynomial 0x1002D, written in a Cantor basis, and a
// payload is a run of 64-byte groups: the low bytes of 32 symbols, then their
// high bytes. Both agree with github.com/klauspost/reedsolomon. In both,
// addition and subtraction are the ^ operator.
//
// # Payloads
//
// [Field.Combine], [Matrix.Apply], [PowerSums] and their like take buffers of any length
// and alignment, and the lengths may all differ. Each input counts as extended with zeros, so
// nil is all zeros. Each output gets the first len(out) bytes of its result,
// whatever it held. An output must overlap no other buffer of the call. To be
// decodable, a combination of n-byte inputs must keep [Field.Padded](n) bytes.
// No buffer is kept after a call.
//
// # Misuse
//
// As with an index out of range, it is a panic to pass a Field that is not
// [Field.Valid], an Element that is not below [Field.Order], or shapes that do
// not match, or to divide by zero. Check values from outside first.
//
// # Kernels
//
// The fastest code that the processor can run is chosen at start, and all
// choices give the same bytes. See [Kernel].
package gf
