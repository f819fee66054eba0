//go:build race

package gf

import (
	"os"
	"os/exec"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

// Each case has a process of its own, since a race fails the one that has it.
func TestRaceDetectorSeesTheKernels(t *testing.T) {
	const variable = "QUASICAST_TEST_RACE"
	s := newSource(1)
	out, in, elements := s.buffers(16, always(1024)), s.buffers(16, always(1024)), s.elements(GF8, 64)
	writeOutput, writeInput := func() { out[0][700] = 1 }, func() { in[1][700] = 1 }
	small, large, wide := s.matrix(GF8, 2, 2), s.matrix(GF8, 16, 16), s.matrix(GF16, 16, 16)
	races := map[string][2]func(){
		"small product's output":  {func() { small.Apply(out[:2], in[:2]) }, writeOutput},
		"large product's input":   {func() { large.Apply(out, in) }, writeInput},
		"GF(2^16) product":        {func() { wide.Apply(out, in) }, writeOutput},
		"combination's input":     {func() { GF8.Combine(out[0], []Element{2, 3}, in[:2]) }, writeInput},
		"elementwise product":     {func() { GF8.MulEach(elements, elements, elements) }, func() { elements[40] = 1 }},
		"none, with shared input": {func() { large.Apply(out, in) }, func() { large.Apply(newPayloads(16, 1024), in) }},
	}
	if name := os.Getenv(variable); name != "" {
		// The two take turns by the clock, which orders nothing for the detector.
		// It can miss a race that is simultaneous, or with a goroutine that has ended.
		races[name][0]() // builds the tables
		second := make(chan struct{})
		go func() {
			time.Sleep(20 * time.Millisecond)
			races[name][1]()
			close(second)
		}()
		races[name][0]()
		<-second
		return
	}
	for name := range races {
		cmd := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
		cmd.Env = append(os.Environ(), variable+"="+name, "GORACE=atexit_sleep_ms=0")
		output, err := cmd.CombinedOutput()
		if name == "none, with shared input" {
			assert.NoError(t, err, "%s", output)
		} else {
			assert.Contains(t, string(output), "DATA RACE", name)
		}
	}
}
