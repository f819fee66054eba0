package main

import (
	"math"
	"slices"
)

// A table shows one benchmark, whose cases are named with key=value parts. The parts
// under variantKeys are compared within a row, and the others tell the rows apart.
type table struct {
	name, folder, benchmark string
	benchtime               string
	allCores                bool // rather than one
	onRequest               bool // needs root or much disk
	columns                 []column
	figure                  *figure
}

type column struct {
	heading, suffix string
	value           func(*row) float64 // NaN where there is none
	optional        bool               // some processors have no value in any row
}

var variantKeys = []string{"impl", "cores"}

const (
	ours, off, peer, limit, plainCopy = "impl=quasicast", "impl=off", "impl=reedsolomon", "impl=limit", "impl=copy"
	oneCore, twoCores                 = "cores=1", "cores=2"
)

var tables = []table{
	{
		name: "kernels", folder: "gf", benchmark: "Matrix", benchtime: "100ms",
		columns: []column{
			rate("quasicast GB/s", ours),
			rate("reedsolomon GB/s", peer),
			ratio("ratio", "B/s", ours, peer),
			{heading: "of the register-only limit", suffix: "%", optional: true, value: func(r *row) float64 {
				return 100 * r.median(ours, "B/s") / r.median(limit, "B/s")
			}},
		},
		figure: &figure{
			title: "Matrix kernels on one core", rateLabel: "multiply-adds, GB/s", scoreLabel: "quasicast over reedsolomon",
			ours: 0, rival: 1, score: 2, par: 1, loss: "reedsolomon is faster", barWidth: 5,
		},
	},
	{
		name: "cold", folder: "gf", benchmark: "MatrixFromMemory", benchtime: "200ms",
		columns: []column{rate("quasicast GB/s", ours), rate("reedsolomon GB/s", peer), ratio("ratio", "B/s", ours, peer)},
	},
	{
		name: "codec", folder: "codec", benchmark: "Phase", benchtime: "100ms",
		columns: []column{
			rate("payload GB/s", ours),
			ratio("against our kernels off", "B/s", ours, off),
			ratio("against bare reedsolomon", "B/s", ours, peer),
		},
	},
	{
		name: "generations", folder: "internal/channel", benchmark: "Generation", benchtime: "300ms",
		columns: []column{
			metric("segments a block", "", ours, "segments/block", 1),
			rate("payload GB/s", ours),
			ratio("against our kernels off", "B/s", ours, off),
		},
	},
	{
		name: "exchange", folder: "internal/channel", benchmark: "Exchange", benchtime: "200ms",
		columns: []column{
			metric("bytes saved", "%", ours, "saved-%", 1),
			metric("payload GB/s", "", ours, "GB/s", 1),
			metric("with our kernels off", "", off, "GB/s", 1),
			ratio("ratio", "GB/s", ours, off),
			metric("coding finishes sooner below", " Gbit/s", ours, "even-Gbit/s", 1),
		},
		figure: &figure{
			title: "Whole exchanges, one core a user", rateLabel: "payload GB/s at the slowest user",
			scoreLabel: "coding finishes sooner on links below, Gbit/s",
			ours:       1, rival: 2, score: 4, par: 10, loss: "plain broadcast wins on a 10 Gbit/s link", barWidth: 11,
		},
	},
	{
		name: "decode", folder: "internal/channel", benchmark: "Decode", benchtime: "1s",
		columns: []column{
			rate("one core GB/s", ours, oneCore),
			rate("`copy` GB/s", plainCopy),
			ratio("against `copy`", "B/s", ours, plainCopy),
			rate("two cores GB/s", twoCores),
			ratio("against one core", "B/s", twoCores, oneCore),
		},
	},
	{
		name: "planning", folder: "dbqt", benchmark: "Plan", benchtime: "1x",
		columns: []column{
			metric("time", " ms", "", "sec/op", 1e-3),
			metric("peak MiB", "", "", "peak-MiB", 1),
			metric("above the optimum", "%", "", "%above-optimum", 1),
			metric("segments a block", "", "", "segments/block", 1),
		},
	},
	{
		name: "folders", folder: "cmd/quasicast", benchmark: "Folders", benchtime: "1x", allCores: true, onRequest: true,
		columns: slices.Concat(
			process("`encode`", "encode"), process("`decode`", "decode"), process("shuffled", "shuffled"), process("`sync`", "sync"),
			[]column{metric("`cp -r`", " s", "", "cp-s", 1), metric("its flush", " s", "", "cp-flush-s", 1)},
		),
	},
	{
		name: "join", folder: "exchange", benchmark: "Join", benchtime: "1x", allCores: true, onRequest: true,
		columns: slices.Concat(
			beside("time", " s", "sec/op", "plain"), beside("up", " MiB", "MiB-up", "plain"), beside("down", " MiB", "MiB-down", "plain"),
		),
	},
	{
		name: "join-memory", folder: "cmd/quasicast", benchmark: "JoinMemory", benchtime: "1x", allCores: true, onRequest: true,
		columns: []column{
			metric("time", " s", "", "s", 1),
			metric("peak of the peer with the server", " MiB", "", "server-peer-MiB", 1),
			metric("highest peak of the others", " MiB", "", "peer-MiB", 1),
		},
	},
	{
		name: "multicast", folder: "cmd/quasicast", benchmark: "Multicast", benchtime: "1x", allCores: true, onRequest: true,
		columns: slices.Concat(
			[]column{metric("lacked", " MiB", ours, "MiB-lacked", 1)},
			beside("sent", " MiB", "MiB-sent", "udpcast"), beside("time", " s", "s", "udpcast"), beside("link in use", "%", "link-%", "udpcast"),
		),
	},
}

var keyHeadings = map[string]string{"shape": "inputs × outputs", "op": "work"}

var valueLabels = map[string]string{
	"paper":         "the paper's quasi-tree",
	"quasitree":     "a random quasi-tree",
	"replicated4":   "3 copies on 4 users",
	"replicated12":  "3 copies on 12 users",
	"replicated150": "3 copies on 150 users",
	"lossy100":      "100 users who lack 10%",
	"3copies":       "3 copies",
	"lacks10":       "each lacks 10%",
	"20Mbit":        "20 Mbit/s",
	"100Mbit":       "100 Mbit/s",
	"256MiB":        "256 MiB",
	"512MiB":        "512 MiB",
	"5GiB":          "5 GiB",
	"100000files":   "100,000 files of 1 kB",
	"lossy20":       "20 users who lack 10%",
}

// metric is a column of what a variant reports in a unit, divided by scale.
func metric(heading, suffix, variant, unit string, scale float64) column {
	return column{heading: heading, suffix: suffix, value: func(r *row) float64 { return r.median(variant, unit) / scale }}
}

// beside is the columns of what we report in a unit, and of what a rival does.
func beside(heading, suffix, unit, rival string) []column {
	return []column{metric(heading, suffix, ours, unit, 1), metric(rival, suffix, "impl="+rival, unit, 1)}
}

// process is the columns of a command's time and peak memory.
func process(heading, name string) []column {
	return []column{metric(heading, " s", "", name+"-s", 1), metric("peak", " MiB", "", name+"-MiB", 1)}
}

// rate is a column of the GB/s of the first of the variants that a row has.
func rate(heading string, variants ...string) column {
	return column{heading: heading, value: func(r *row) float64 {
		for _, variant := range variants {
			if value := r.median(variant, "B/s"); !math.IsNaN(value) {
				return value / 1e9
			}
		}
		return math.NaN()
	}}
}

// ratio is a column of one variant's median over another's.
func ratio(heading, unit, over, under string) column {
	return column{heading: heading, suffix: "×", value: func(r *row) float64 { return r.median(over, unit) / r.median(under, unit) }}
}
