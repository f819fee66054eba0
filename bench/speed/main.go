// Speed runs the project's benchmarks, and writes their tables and plots.
//
//	go run -C bench ./speed                      # the headline tables, in BENCHMARKS.md
//	go run -C bench ./speed -count 9 shapes hash # these tables, on whichever page has them
//
// The other tables are in docs/measurements.md. The benchmarks' own output goes to
// standard output, from where it can be saved for benchstat or for -from. Run it on a
// machine that is otherwise idle.
package main

import (
	"bytes"
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"time"
)

// headlineRuns is the fewest runs of which a headline figure may be the median.
const headlineRuns = 3

type options struct {
	root  string // of the repository
	count int    // runs of each benchmark
	from  string // a file of saved output to read instead, or ""
}

func main() {
	log.SetFlags(0)
	log.SetPrefix("speed: ")
	o := options{root: ".."}
	flag.IntVar(&o.count, "count", headlineRuns, "take the median of `n` runs")
	flag.StringVar(&o.from, "from", "", "run nothing, and read the benchmarks' output from this `file`")
	flag.Usage = func() {
		fmt.Fprintf(os.Stderr, "usage: speed [flags] [table...]\nheadline tables, the default: %v\nother tables: %v\n", names(headlines), names(others))
		flag.PrintDefaults()
	}
	flag.Parse()
	if o.count < 1 {
		flag.Usage()
		os.Exit(2)
	}
	if err := o.updateAll(flag.Args()); err != nil {
		log.Fatal(err)
	}
}

// updateAll rewrites the named tables, or the headline tables if none is named. Each is
// written as soon as it is measured, so a failure does not lose those before it.
func (o options) updateAll(wanted []string) error {
	if len(wanted) == 0 {
		wanted = names(headlines)
	}
	// Mistakes should show now, not after minutes of measuring.
	var chosen []table
	for _, name := range wanted {
		i := slices.Index(names(tables), name)
		if i < 0 {
			return fmt.Errorf("no table %q; there are %v", name, names(tables))
		}
		if err := tables[i].checkRuns(o.count); err != nil {
			return err
		}
		if _, err := readRegion(filepath.Join(o.root, tables[i].page()), name); err != nil {
			return err
		}
		chosen = append(chosen, tables[i])
	}
	for _, t := range chosen {
		if err := o.update(t); err != nil {
			return err
		}
	}
	return nil
}

// update measures one table, and rewrites it, its plot and its entry in the list of machines.
func (o options) update(t table) error {
	output, err := o.output(t)
	if err != nil {
		return err
	}
	all, err := t.collect(bytes.NewReader(output))
	if err != nil {
		return err
	}
	if t.plot != nil {
		if err := t.plot.draw(t, all, filepath.Join(o.root, imageFolder, t.name+".svg")); err != nil {
			return err
		}
	}
	if err := recordMachine(filepath.Join(o.root, measurementsPage), t.name, all.machine); err != nil {
		return err
	}
	b, err := readRegion(filepath.Join(o.root, t.page()), t.name)
	if err != nil {
		return err
	}
	return b.replace(t.markdown(all))
}

// output returns what the table's benchmark prints. It goes through all cases count times,
// rather than repeating each, so that a slow spell does not fall on one side of a ratio.
func (o options) output(t table) ([]byte, error) {
	if o.from != "" {
		return os.ReadFile(o.from)
	}
	var output bytes.Buffer
	both := io.MultiWriter(&output, os.Stdout)
	fmt.Fprintln(both, "go:", runtime.Version())
	for i := range o.count {
		start := time.Now()
		cmd := exec.Command("go", t.arguments()...)
		cmd.Dir, cmd.Stdout, cmd.Stderr = o.root, both, os.Stderr
		if err := cmd.Run(); err != nil {
			return nil, fmt.Errorf("%v: %w", cmd, err)
		}
		log.Printf("%s: run %d of %d took %v", t.name, i+1, o.count, time.Since(start).Round(time.Second))
	}
	return output.Bytes(), nil
}
