package main

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const (
	repository   = "../.."
	machinesHead = "<!-- table:machines -->\n| processor and compiler | tables |\n| --- | --- |\n"
	machines     = machinesHead + "| C, go0 | kernels, shapes |\n| D, go0 | cold |\n<!-- /table -->\n"
)

func emptyTable(name string) string { return "<!-- table:" + name + " -->\nold\n<!-- /table -->\n" }

// scratch returns options for a repository with the two pages, and for a saved output.
func scratch(t *testing.T, headline, measurements, output string) options {
	o := options{root: t.TempDir(), count: headlineRuns}
	o.from = filepath.Join(o.root, "output")
	require.NoError(t, os.Mkdir(filepath.Join(o.root, "docs"), 0o777))
	for name, text := range map[string]string{
		headlinePage: headline, measurementsPage: measurements,
		"output": "cpu: A & B  \ngo: go1\npkg: example.com/quasicast/gf\n" + output,
	} {
		require.NoError(t, os.WriteFile(filepath.Join(o.root, name), []byte(text), 0o666))
	}
	return o
}

func contents(t *testing.T, path ...string) string {
	data, err := os.ReadFile(filepath.Join(path...))
	require.NoError(t, err)
	return string(data)
}

// runs returns a line of output for each rate in MB/s, the unit of go test.
func runs(name string, rates ...int) (lines string) {
	for _, rate := range rates {
		lines += fmt.Sprintf("Benchmark%s 1 5 ns/op %d MB/s\n", name, rate)
	}
	return lines
}

func TestTablesHaveMediansAndLeaveTheRestAlone(t *testing.T) {
	rest := "text\n" + emptyTable("hash")
	o := scratch(t, "", "# Title\n"+emptyTable("shapes")+rest+machines,
		runs("Matrix/field=8/shape=64x48/size=65536/impl=quasicast", 900_000, 300_000, 1000)+
			runs("Matrix/field=8/shape=64x48/size=65536/impl=reedsolomon", 200_000, 200_000, 1)+
			runs("Matrix/field=8/shape=64x48/size=65536/impl=limit", 400_000, 400_000)+
			runs("Matrix/field=16/shape=2x1/size=1408/impl=quasicast", 8000, 10_000)+
			runs("Matrix/field=16/shape=2x1/size=1408/impl=reedsolomon", 18_000, 18_000)+
			"BenchmarkOther/field=8 1 5 ns/op\nPASS\n")
	for range 2 {
		require.NoError(t, o.updateAll([]string{"shapes"}))
		assert.Equal(t, `# Title
<!-- table:shapes -->
| field | inputs × outputs | size | quasicast GB/s | reedsolomon GB/s | ratio | of the register-only limit |
| --- | --- | --- | --: | --: | --: | --: |
| GF(2^8) | 64×48 | 64 KiB | 300 | 200 | 1.50× | 75.0% |
| GF(2^16) | 2×1 | 1408 B | 9.00 | 18.0 | 0.50× | – |

`+"Median of 2 runs of `BenchmarkMatrix` in `gf`: `go run -C bench ./speed shapes`.\n<!-- /table -->\n"+rest+
			machinesHead+"| A & B, go1 | shapes |\n| C, go0 | kernels |\n| D, go0 | cold |\n<!-- /table -->\n",
			contents(t, o.root, measurementsPage))
	}
}

var threeRuns = runs("Paths/field=8/impl=quasicast", 1, 1, 1) + runs("Paths/field=8/impl=reedsolomon", 2, 2, 2)

func TestAHeadlineGetsItsPlotAndItsMachine(t *testing.T) {
	o := scratch(t, emptyTable("kernels"), machinesHead+"| C, go0 | kernels |\n<!-- /table -->\n", threeRuns)
	require.NoError(t, o.updateAll([]string{"kernels"}))
	assert.Contains(t, contents(t, o.root, headlinePage), "| 0.50× |\n\nMedian of 3 runs")
	assert.Contains(t, contents(t, o.root, imageFolder, "kernels.svg"), ">0.50×<")
	assert.Equal(t, machinesHead+"| A & B, go1 | kernels |\n<!-- /table -->\n", contents(t, o.root, measurementsPage))
}

func TestFaultsLeaveThePagesAlone(t *testing.T) {
	page := emptyTable("kernels")
	for _, c := range []struct{ page, output, cause string }{
		{"no markers", threeRuns, "needs exactly one"},
		{page + page, threeRuns, "needs exactly one"},
		{"<!-- table:kernels -->\nprose\n" + emptyTable("hash"), threeRuns, "needs exactly one"},
		{page, runs("Paths/field=8/impl=quasicast", 1, 1, 1), `nothing for the column "reedsolomon GB/s"`},
		{page, threeRuns + "BenchmarkPaths/field=16 1 fast ns/op\n", "parsing measurement"},
		{page, threeRuns + runs("Paths/field=16/impl=quasicast", 1, 1), "at least 3 runs, not 2"},
	} {
		o := scratch(t, c.page, machines, c.output)
		assert.ErrorContains(t, o.updateAll([]string{"kernels"}), c.cause)
		assert.Equal(t, c.page, contents(t, o.root, headlinePage))
		assert.Equal(t, machines, contents(t, o.root, measurementsPage))
	}
	assert.ErrorContains(t, options{}.updateAll([]string{"kernel"}), `no table "kernel"; there are [exchange kernels `)
	assert.ErrorContains(t, options{count: 2}.updateAll(nil), "at least 3 runs, not 2")
}

// Otherwise a renamed benchmark or column shows only when its table is next made.
func TestEachTableHasABenchmarkAndOnePlace(t *testing.T) {
	pages := contents(t, repository, headlinePage) + contents(t, repository, measurementsPage)
	assert.Equal(t, len(tables)+1, strings.Count(pages, "<!-- table:"), "one region for each table, and the machines")
	for _, table := range tables {
		b, err := readRegion(filepath.Join(repository, table.page()), table.name)
		require.NoError(t, err)
		headings, _, _ := strings.Cut(table.markdown(&results{}), "\n")
		assert.Contains(t, b.text, headings+"\n")

		files, err := filepath.Glob(filepath.Join(repository, table.folder, "*_test.go"))
		require.NoError(t, err)
		assert.True(t, slices.ContainsFunc(files, func(file string) bool {
			return strings.Contains(contents(t, file), "\nfunc Benchmark"+table.benchmark+"(")
		}), "table %s: %s has no Benchmark%s", table.name, table.folder, table.benchmark)
	}
}

// The README sets each measured figure in bold, so that new measurements cannot leave one behind.
// Run this with -count=1: the test cache does not notice changes outside the module.
func TestTheReadmeRepeatsOnlyHeadlineFigures(t *testing.T) {
	page := contents(t, repository, headlinePage)
	figures := regexp.MustCompile(`\*\*(\d[^*]*)\*\*`).FindAllStringSubmatch(contents(t, repository, "README.md"), -1)
	require.NotEmpty(t, figures)
	for _, figure := range figures {
		assert.True(t, strings.Contains(page, "| "+figure[1]+" |"), "README.md has %s, which is in no table of %s", figure[1], headlinePage)
	}
}
