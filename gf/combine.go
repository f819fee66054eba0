package gf

import "fmt"

// Combine sets out to Σ coeffs[i]·in[i], under the package's rule for payloads.
// It needs no set-up and allocates nothing. Inputs with the coefficient 0 are
// not read, and those with 1 cost a copy or an XOR. For several rows over the
// same inputs, [Matrix.Apply] is much faster.
func (f Field) Combine(out []byte, coeffs []Element, in [][]byte) {
	if len(coeffs) != len(in) {
		panic(fmt.Sprintf("gf: Combine of %d inputs with %d coefficients", len(in), len(coeffs)))
	}
	f.check(coeffs)
	f.combine(out, coeffs, in, false)
}

// combine sets out to Σ coeffs[i]·in[i], or adds that sum to it.
func (f Field) combine(out []byte, coeffs []Element, in [][]byte, add bool) {
	var bits Element
	plain := true // every input counts, and covers out
	for i, c := range coeffs {
		bits |= c
		plain = plain && c != 0 && len(in[i]) >= len(out)
	}
	if bits <= 1 {
		f = GF8 // XOR is the same in both fields, and this one has no groups
	}
	body := f.whole(len(out))
	if plain {
		f.gather(out[:body], coeffs, in, add)
	} else {
		f.combineRagged(out[:body], coeffs, in, add)
	}
	if body == len(out) {
		return
	}
	var last [group]byte
	if add {
		copy(last[:], out[body:])
	}
	for i, c := range coeffs {
		if c != 0 && len(in[i]) > body {
			f.addGroup(last[:], c, in[i][body:])
		}
	}
	copy(out[body:], last[:])
}

// combineRagged is combine for an output of whole symbols. It gathers the
// inputs that cover out in batches, and then adds the short ones singly.
func (f Field) combineRagged(out []byte, coeffs []Element, in [][]byte, add bool) {
	const batch = 16
	var (
		batchCoeffs [batch]Element
		batchIn     [batch][]byte
		n           int
	)
	for i, c := range coeffs {
		if c == 0 || len(in[i]) < len(out) {
			continue
		}
		if n == batch {
			f.gather(out, batchCoeffs[:], batchIn[:], add)
			n, add = 0, true
		}
		batchCoeffs[n], batchIn[n] = c, in[i]
		n++
	}
	f.gather(out, batchCoeffs[:n], batchIn[:n], add)
	for i, c := range coeffs {
		if c == 0 || len(in[i]) >= len(out) {
			continue
		}
		body := f.whole(len(in[i]))
		f.gather(out[:body], coeffs[i:i+1], in[i:i+1], true)
		if body < len(in[i]) {
			f.addGroup(out[body:body+group], c, in[i][body:])
		}
	}
}

// addGroup adds c times the first group of in, which may be cut short, to out.
func (f Field) addGroup(out []byte, c Element, in []byte) {
	var padded [group]byte
	copy(padded[:], in)
	f.gather(out, []Element{c}, [][]byte{padded[:]}, true)
}
