package main

import "slices"

// headlines are the tables of BENCHMARKS.md, in its order.
var headlines = []table{
	{
		name: "exchange", folder: workload, benchmark: "Exchange", benchtime: "1s", oneCore: true,
		columns: []column{
			metric("bytes saved", "%", ours, "saved-%"),
			rate("exchange GB/s", ours),
			rate("copy GB/s", plainCopy),
			speedup("against `copy`", ours, plainCopy),
			metric("coding finishes sooner below", " Gbit/s", ours, "even-Gbit/s"),
		},
		plot: &bars{
			title: "Whole exchanges, one core a user", rateLabel: "GB/s of data at the slowest user",
			scoreLabel: "coding finishes sooner on links below, Gbit/s",
			ours:       1, peer: 2, score: 4, threshold: 10, loss: "plain broadcast wins on a 10 Gbit/s link",
		},
	},
	{
		name: "kernels", folder: "gf", benchmark: "Paths", benchtime: "200ms", oneCore: true,
		columns: againstReedsolomon,
		plot: &bars{
			title: "64 inputs of 64 KiB into 48 outputs, on one core", rateLabel: "GB/s of inputs",
			scoreLabel: "quasicast over reedsolomon",
			ours:       0, peer: 1, score: 2, threshold: 1, loss: "reedsolomon is faster",
		},
	},
	{
		name: "planning", folder: "dbqt", benchmark: "PlanOnCores",
		columns: []column{
			metric("broadcasts", "", "1", "broadcasts"),
			metric("the optimum", "", "1", "optimum"),
			metric("one core", " s", "1", "sec/op"),
			metric("two cores", " s", "2", "sec/op"),
		},
	},
	{
		name: "repair", folder: command, benchmark: "HealFleet",
		columns: []column{
			metric("all bytes sent", " MiB", sole, "MiB-sent"),
			metric("time", " s", sole, "s"),
			metric("coded packets against what a host lacks", "×", sole, "coded/lacked"),
		},
	},
	{
		name: "network", folder: command, benchmark: "Multicast",
		columns: slices.Concat(
			beside("lacked", " MiB", "MiB-lacked"),
			beside("we send", " MiB", "MiB-sent", "uftp", "udpcast"),
			beside("our time", " s", "s", "uftp", "udpcast"),
			beside("our use of the link", "%", "link-%"),
		),
	},
}

var againstReedsolomon = []column{rate("quasicast GB/s", ours), rate("reedsolomon GB/s", reedsolomon), speedup("ratio", ours, reedsolomon)}
