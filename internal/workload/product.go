package workload

import (
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"example.com/quasicast/gf"
)

// The shape of the kernels' product, as in BENCHMARKS.md.
const (
	ProductInputs  = 64
	ProductOutputs = 48
)

// A product multiplies the first segments of the data by a dense random matrix.
type product struct {
	matrix        *gf.Matrix
	in, out       [][]byte
	result, right []byte // result is the memory of out
}

// newProduct takes a segment size that is a multiple of 64.
func newProduct(ctx context.Context, d *Data, field gf.Field, size int) (*product, error) {
	random := rand.New(rand.NewPCG(1, 1))
	elements := make([]gf.Element, ProductOutputs*ProductInputs)
	for i := range elements {
		elements[i] = gf.Element(2 + random.IntN(field.Order()-2)) // 0 and 1 take no multiplication
	}
	p := &product{
		matrix: gf.NewMatrix(field, ProductOutputs, ProductInputs, elements),
		in:     slices.Collect(slices.Chunk(d.original[:ProductInputs*size], size)),
		result: make([]byte, ProductOutputs*size),
		right:  make([]byte, ProductOutputs*size),
	}
	p.out = slices.Collect(slices.Chunk(p.result, size))
	for row := range ProductOutputs {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		for col, in := range p.in {
			multiplyAdd(field, p.right[row*size:][:size], p.matrix.At(row, col), in)
		}
	}
	complement(p.result, p.right)
	return p, nil
}

// multiplyAdd adds c·in to out, symbol by symbol. It uses none of the kernels, so it can check them.
func multiplyAdd(field gf.Field, out []byte, c gf.Element, in []byte) {
	var low, high [256]gf.Element // the products of c with each value of a symbol's byte
	for x := range gf.Element(256) {
		low[x] = field.Mul(c, x)
		if field == gf.GF16 {
			high[x] = field.Mul(c, x<<8)
		}
	}
	if field == gf.GF8 {
		for i, x := range in {
			out[i] ^= byte(low[x])
		}
		return
	}
	// A group of 64 bytes has the low bytes of 32 symbols, then their high bytes.
	for at := 0; at < len(in); at += 64 {
		x, y := (*[64]byte)(in[at:]), (*[64]byte)(out[at:])
		for i := range 32 {
			symbol := low[x[i]] ^ high[x[i+32]]
			y[i] ^= byte(symbol)
			y[i+32] ^= byte(symbol >> 8)
		}
	}
}

func (p *product) size() int { return len(p.in) * len(p.in[0]) }

func (p *product) round(context.Context) ([]time.Duration, error) {
	start := time.Now()
	p.matrix.Apply(p.out, p.in)
	spent := time.Since(start)
	return []time.Duration{spent}, check(p.result, p.right)
}
