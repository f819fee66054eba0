package main

import (
	"bytes"
	"cmp"
	"fmt"
	"log"
	"os/exec"
	"runtime"
	"time"
)

// run appends the output of the table's benchmark. It goes through all cases count times,
// rather than repeating each, so that a slow spell does not fall on one side of a ratio.
func (t table) run(output *bytes.Buffer, count int, benchtime string) error {
	fmt.Fprintf(output, "go: %s\n", runtime.Version())
	for i := range count {
		start := time.Now()
		args := []string{"test", "-C", "..", "-run", "^$", "-bench", "^Benchmark" + t.benchmark + "$"}
		cmd := exec.Command("go", append(args, t.arguments(benchtime)...)...)
		printed, err := cmd.CombinedOutput()
		if err != nil {
			return fmt.Errorf("%v: %w\n%s", cmd, err, printed)
		}
		output.Write(printed)
		log.Printf("%s: run %d of %d took %v", t.name, i+1, count, time.Since(start).Round(time.Second))
	}
	return nil
}

// arguments returns what follows the benchmark's name in its command.
func (t table) arguments(benchtime string) []string {
	args := []string{"-benchtime", cmp.Or(benchtime, t.benchtime)}
	if !t.allCores {
		args = append(args, "-cpu", "1")
	}
	return append(args, "./"+t.folder)
}
