package report

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"example.com/quasicast/internal/workload"
)

func TestBenchSaysWhatItWorkedOn(t *testing.T) {
	for want, sample := range map[string]*Sample{
		"64 B of random bytes":                      nil,
		`all 3 B of \x1b[2J, repeated to fill 64 B`: {Name: "\x1b[2J", UsedBytes: 3, Size: 3},
		"all 64 B of f":                             {Name: "f", UsedBytes: 64, Size: 64},
		"the first 64 B of f, which has 5.0 GiB":    {Name: "f", UsedBytes: 100, Size: 5 << 30},
		"the first 64 B of f":                       {Name: "f", UsedBytes: 100, Size: -1},
	} {
		b := Bench{Sample: sample}
		b.SetResults([]workload.Result{{Segments: 1, SegmentSize: 64}})
		assert.Contains(t, b.String(), "data: "+want+"\n")
	}
}

func TestBenchWarnsOfUnequalSizesOnly(t *testing.T) {
	for size, warns := range map[int]bool{64: false, 128: true} {
		var b Bench
		b.SetResults([]workload.Result{{Segments: 1, SegmentSize: 64}, {Segments: 1, SegmentSize: size}})
		assert.Equal(t, warns, strings.Contains(b.String(), "equal segment sizes"))
	}
}

func TestRatesHaveThreeFigures(t *testing.T) {
	for n, want := range map[int64]string{0: "0.0000", 12_345_678: "0.0123", 1_234_567_890: "  1.23", 1234e9: "  1234"} {
		assert.Equal(t, want, gigabytes(n))
	}
}
