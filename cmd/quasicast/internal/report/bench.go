package report

import (
	"fmt"
	"math"
	"strings"
	"text/tabwriter"

	"example.com/quasicast/gf"
	"example.com/quasicast/internal/escape"
	"example.com/quasicast/internal/workload"
)

// A Bench report has this machine's rates.
type Bench struct {
	Processor string        `json:"processor"`
	Kernel    string        `json:"kernel"`
	*Sample                 // nil for random bytes
	Products  []productRate `json:"products"`
	// Exchanges have the rate of the slowest user.
	Exchanges []exchangeRate `json:"exchanges"`
	Verified  bool           `json:"verified"`

	dataSize int  // of the largest case
	reduced  bool // whether some case had smaller segments than BENCHMARKS.md
	uneven   bool // whether the cases differ in segment size
}

// A Sample is the start of a file, which a benchmark works on.
type Sample struct {
	File      string `json:"file"`
	UsedBytes int    `json:"used_bytes"`
	Name      string `json:"-"` // for people
	Size      int64  `json:"-"` // of the whole file; negative if unknown
}

type rate struct {
	Field       int   `json:"field"`
	Segments    int   `json:"segments"`
	SegmentSize int   `json:"segment_size"`
	Rate        int64 `json:"bytes_per_second"`
	CopyRate    int64 `json:"copy_bytes_per_second"`
}

type productRate struct {
	rate
	Outputs int `json:"outputs"`
}

type exchangeRate struct {
	Placement  string `json:"placement"`
	Planner    string `json:"planner"`
	Generation int    `json:"generation,omitempty"`
	rate
	Broadcasts  int    `json:"broadcasts"`
	Uncoded     int    `json:"uncoded"`
	description string // of the placement
}

// SetResults completes a report whose Sample has the number of bytes that were read.
func (b *Bench) SetResults(results []workload.Result) {
	for _, r := range results {
		measured := rate{int(r.Options.Field), r.Segments, r.SegmentSize, int64(r.Rate), int64(r.CopyRate)}
		if r.IsProduct() {
			b.Products = append(b.Products, productRate{measured, workload.ProductOutputs})
		} else {
			b.Exchanges = append(b.Exchanges, exchangeRate{
				r.Placement.Name, r.Options.Planner.String(), r.Options.Generation,
				measured, r.Broadcasts, r.Uncoded, r.Placement.Description,
			})
		}
		b.dataSize = max(b.dataSize, r.Segments*r.SegmentSize)
		b.reduced = b.reduced || r.SegmentSize < workload.SegmentSize
		b.uneven = b.uneven || r.SegmentSize != results[0].SegmentSize
	}
	if b.Sample != nil {
		b.UsedBytes = min(b.UsedBytes, b.dataSize)
	}
	b.Verified = true
}

func (b *Bench) String() string {
	var text strings.Builder
	fmt.Fprintf(&text, "processor: %s\nkernel: %s\ndata: %s\n", escape.Text(b.Processor), b.Kernel, b.data())
	const headings = "field\tsegment\t  GB/s\tcopy GB/s"
	w := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	fmt.Fprintf(w, "\nMatrix products, from %d segments into %d:\n%s\n", workload.ProductInputs, workload.ProductOutputs, headings)
	for _, r := range b.Products {
		fmt.Fprintln(w, r.cells())
	}
	fmt.Fprintf(w, "\nExchanges of %s, at the slowest user:\nplacement\tplanner\t%s\t saved\n", Count(workload.Segments, "segment"), headings)
	for _, r := range b.Exchanges {
		planner := r.Planner
		if r.Generation != 0 {
			planner += fmt.Sprint(", generation ", r.Generation)
		}
		fmt.Fprintf(w, "%s\t%s\t%s\t%5.1f%%\n", r.description, planner, r.cells(), 100*float64(r.Uncoded-r.Broadcasts)/float64(r.Uncoded))
	}
	w.Flush()
	text.WriteString("\nRates are in 10^9 bytes of the whole data set a second, on one core, beside a\n" +
		"plain copy of it. Saved is the share of the bytes that coding spares, headers aside.\n" +
		"An exchange is one user's encoding plus decoding. The default planner is optimal,\n" +
		"and dbqt is the published algorithm.\n")
	if b.reduced {
		fmt.Fprintf(&text, "Segments below %s were used where time or memory was short.\n", Bytes(workload.SegmentSize))
	}
	if b.uneven {
		text.WriteString("Compare rates only at equal segment sizes.\n")
	}
	return text.String() + "Every result was checked, byte for byte.\n"
}

// data says what the benchmark worked on.
func (b *Bench) data() string {
	if b.Sample == nil {
		return Bytes(int64(b.dataSize)) + " of random bytes"
	}
	used, name := int64(b.UsedBytes), escape.Text(b.Name)
	switch {
	case b.UsedBytes < b.dataSize:
		return fmt.Sprintf("all %s of %s, repeated to fill %s", Bytes(used), name, Bytes(int64(b.dataSize)))
	case used == b.Size:
		return fmt.Sprintf("all %s of %s", Bytes(used), name)
	case used < b.Size:
		return fmt.Sprintf("the first %s of %s, which has %s", Bytes(used), name, Bytes(b.Size))
	}
	return fmt.Sprintf("the first %s of %s", Bytes(used), name)
}

func (r rate) cells() string {
	return fmt.Sprintf("%v\t%7s\t%s\t%9s", gf.Field(r.Field), Bytes(int64(r.SegmentSize)), gigabytes(r.Rate), gigabytes(r.CopyRate))
}

// gigabytes shows a number of bytes in GB, to three figures but with four decimals at most.
func gigabytes(n int64) string {
	gb := float64(n) / 1e9
	return fmt.Sprintf("%6.*f", int(min(max(2-math.Floor(math.Log10(gb)), 0), 4)), gb)
}
