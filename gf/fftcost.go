package gf

import (
	"math"
	"math/bits"

	"example.com/quasicast/internal/kernel"
)

// The cost model chooses between a matrix product and an FFT. It counts the operations of
// each, and prices them for the kernel path. BenchmarkChoice shows how close its choices come
// to the better method.

// prices are in nanoseconds on an AMD Zen 5, though only their ratios matter.
type prices struct {
	// These are for a group of bytes.
	product [2]float64 // to multiply and add, in a matrix; by field
	stream  [2]float64 // to take part in a tile as an input or output; by field
	layer   float64    // to pass one layer of butterflies
	move    float64    // to be loaded into a transform or stored from it
	// These are paid once in a call.
	element [2]float64 // to make an element of a matrix; by field
	term    float64    // to list the steps for a payload
}

// pricesOf were fitted to the times of both methods, on the shapes of BenchmarkChoice and others.
var pricesOf = [...]prices{
	kernel.Scalar:      {[2]float64{24, 48}, [2]float64{0, 0}, 7.5, 60, [2]float64{7.2, 7.5}, 63},
	kernel.ReedSolomon: {[2]float64{0.23, 0.24}, [2]float64{0.29, 3.3}, 1.2, 1.5, [2]float64{4, 14}, 31},
	kernel.AVX2:        {[2]float64{0.55, 0.94}, [2]float64{2.2, 2.5}, 0.53, 1.9, [2]float64{1.2, 3.6}, 16},
	kernel.AVX2GFNI:    {[2]float64{0.27, 0.51}, [2]float64{1.6, 1.9}, 0.32, 1.4, [2]float64{0.72, 3.2}, 20},
	kernel.GFNI:        {[2]float64{0.12, 0.2}, [2]float64{0.88, 1.4}, 0.21, 1, [2]float64{0.64, 3}, 16},
}

// A shape is what the cost of a product depends on, besides its points.
type shape struct {
	field Field
	path  kernel.Path
	m     int // the transform has 2^m points
	size  int // of the longest output
}

// tooSmall reports whether a product is spared the choice, which would take longer than an
// FFT could save.
func (f Field) tooSmall(rows, cols int) bool {
	return rows < 8 || cols < [...]int{2048, 512}[f/16]/rows
}

func (s shape) groups() float64 { return float64(roundUp(s.size, group) / group) }

// matrixCost is for a product with so many inputs and outputs, whose matrix takes as
// much work as so many elements.
func (s shape) matrixCost(rows, cols int, elements float64) float64 {
	p, f := &pricesOf[s.path], s.field/16
	streams := float64(rows)*math.Ceil(float64(cols)/tileCols) + float64(cols)*math.Ceil(float64(rows)/tileRows)
	return s.groups()*(p.product[f]*float64(rows)*float64(cols)+p.stream[f]*streams) + p.element[f]*elements
}

// fftCost is for a transform that moves so many payloads, and whose rows pass so many layers in all.
func (s shape) fftCost(payloads, layers int) float64 {
	p := &pricesOf[s.path]
	return (s.groups()+2)*(p.layer*float64(layers)+p.move*float64(payloads)) + p.term*float64(payloads)
}

// layersFor returns the layers that all rows together pass in the transforms of some sorted
// terms. A node is left out if it has no term, so each term adds the nodes that it does not
// share with the one before. The layers of the lowest pass count twice, as their twiddles
// are seldom in the subfield and their steps are short.
func (s shape) layersFor(terms []term) (layers int) {
	for i, x := range terms {
		shared := s.m + 1 // the lowest layer at which it has company
		if i > 0 {
			shared = min(shared, bits.Len16(uint16(x.point^terms[i-1].point)))
		}
		if shared > mostLayers { // the lowest pass is never cut short
			layers += 1<<shared + (mostLayers+1)<<mostLayers
		}
	}
	return layers
}

// sumsPay reports whether so many power sums of the terms are cheaper by FFT. The change of
// basis costs about as much as a transform.
func (s shape) sumsPay(sums int, terms []term) bool {
	return s.fftCost(sums+len(terms), s.layersFor(terms)+sums*s.m) < s.matrixCost(sums, len(terms), float64(sums)*float64(len(terms)))
}

// solutionPays is sumsPay for a solution. So many of the sums are not empty, and the
// locator is for 2^span points.
func (s shape) solutionPays(unknown, sums, span int, wanted, known []term) bool {
	layers := s.layersFor(known) + sums*s.m + (2*(s.m+mostLayers)+2)<<s.m + s.layersFor(wanted)
	cost := s.fftCost(sums+len(known)+len(wanted), layers) + locatorPrice*float64(span<<span)
	return cost < s.matrixCost(len(wanted), sums+len(known), 2*float64(unknown)*float64(unknown+len(known)))
}

// locatorPrice is for a point and a layer of locatorLogs.
const locatorPrice = 0.8
