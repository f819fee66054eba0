package main

import "slices"

// others are the tables of docs/measurements.md, in its order.
var others = []table{
	{
		name: "rebalancing", folder: "dbqt", benchmark: "PlanJob", oneCore: true,
		columns: []column{
			metric("of the uncoded broadcasts", "%", sole, "of-uncoded").times(100),
			metric("lower bound", "%", sole, "bound-of-uncoded").times(100),
			milliseconds,
		},
	},
	{
		name: "loss", folder: command + "/internal/channel", benchmark: "Loss",
		columns: []column{metric("`optimal`", "×", "optimal", "sent/planned"), metric("`dbqt`", "×", "dbqt", "sent/planned")},
	},
	{
		name: "decode", folder: workload, benchmark: "Decode", benchtime: "3x", oneCore: true,
		columns: []column{
			rate("`AddBatch` GB/s", ours),
			rate("`copy` GB/s", plainCopy),
			speedup("against `copy`", ours, plainCopy),
			rate("`ReadPackets` on two cores GB/s", "2"),
		},
	},
	{
		name: "streams", folder: workload, benchmark: "Streams", oneCore: true,
		columns: []column{metric("GB/s", "", sole, "GB/s")},
	},
	{
		name: "phase", folder: "codec", benchmark: "Phase", benchtime: "100ms", oneCore: true,
		columns: []column{
			rate("encode GB/s", "encode"), speedup("against bare reedsolomon", "encode", reedsolomon),
			rate("decode GB/s", "decode"), speedup("against bare reedsolomon", "decode", reedsolomon),
		},
	},
	{
		name: "wide", folder: workload, benchmark: "Wide", benchtime: "1s", oneCore: true,
		columns: []column{rate("GB/s", sole), metric("above the optimum", "%", sole, "%above-optimum")},
	},
	{
		name: "shapes", folder: "gf", benchmark: "Matrix", benchtime: "100ms", oneCore: true,
		columns: slices.Concat(againstReedsolomon, []column{{
			heading: "of the register-only limit", suffix: "%", optional: true, value: speedup("", ours, "limit").times(100).value,
		}}),
	},
	{
		name: "small-shapes", folder: "gf", benchmark: "SmallShapes", oneCore: true,
		columns: slices.Concat(manyRatios("warm"), manyRatios("cold")),
	},
	{
		name: "cold", folder: "gf", benchmark: "MatrixFromMemory", benchtime: "200ms", oneCore: true,
		columns: againstReedsolomon,
	},
	{
		name: "transform", folder: "gf", benchmark: "Transform", benchtime: "200ms", oneCore: true,
		columns: againstReedsolomon,
	},
	{
		name: "choice", folder: "gf", benchmark: "Choice", oneCore: true,
		columns: []column{metric("mean", "×", sole, "mean"), metric("worst", "×", sole, "worst")},
	},
	{
		name: "hash", folder: "internal/xxh", benchmark: "SumEach", benchtime: "100ms", oneCore: true,
		columns: []column{
			rate("quasicast GB/s", ours), rate("cespare/xxhash GB/s", "xxhash"),
			speedup("ratio", ours, "xxhash"), speedup("held to AVX2", "avx2", "xxhash"),
		},
	},
	{
		name: "placements", folder: "dbqt", benchmark: "Plan", oneCore: true,
		columns: []column{
			milliseconds,
			metric("peak MiB", "", sole, "peak-MiB"),
			metric("above the optimum", "%", sole, "%above-optimum"),
			metric("segments a block", "", sole, "segments/block"),
			metric("times read", "", sole, "reads/segment"),
		},
	},
	{
		name: "rsync", folder: command, benchmark: "Rsync",
		columns: slices.Concat(againstRsync("into an empty folder", "copy"), againstRsync("nothing to do", "again")),
	},
	{
		name: "large-file", folder: command, benchmark: "LargeFile",
		columns: slices.Concat(
			timeAndPeak("resumed at 90%", "resume"), []column{metric("sent", "%", sole, "resume-percent")},
			timeAndPeak("1% healed", "heal"), []column{metric("sent", "%", sole, "heal-percent")},
		),
	},
	{
		name: "folders", folder: command, benchmark: "Folders",
		columns: slices.Concat(
			timeAndPeak("`encode`", "encode"), timeAndPeak("`decode`", "decode"),
			timeAndPeak("shuffled", "shuffled"), timeAndPeak("`sync`", "sync"),
			[]column{metric("`cp -r`", " s", sole, "cp-s"), metric("its flush", " s", sole, "cp-flush-s")},
		),
	},
	{
		name: "uneven-chunks", folder: "exchange", benchmark: "UnevenChunks",
		columns: []column{metric("bytes sent, of the uncoded", "%", sole, "of-uncoded").times(100), metric("time", " s", sole, "sec/op")},
	},
	{
		name: "slow-store", folder: "exchange", benchmark: "SlowStore",
		columns: []column{metric("no delay", " s", "0s", "sec/op"), metric("5 ms a call", " s", "5ms", "sec/op")},
	},
	{
		name: "many-hosts", folder: command, benchmark: "ManyHosts",
		columns: slices.Concat(
			beside("coded packets", " MiB", "MiB-packets"),
			beside("all bytes sent", " MiB", "MiB-sent", "udpcast", "uftp"),
			beside("time", " s", "s"),
		),
		plot: &curves{
			title: "Hosts that each lack 5% of 1,000 files of 16 KiB", x: "hosts", y: "MiB on the wire",
			lines: []curve{{1, "quasicast"}, {0, "its coded packets"}, {2, "udpcast"}, {3, "uftp"}},
		},
	},
	{
		name: "control", folder: "exchange/internal/protocol", benchmark: "Crowd",
		columns: []column{
			metric("messages for each peer", "", sole, "messages/peer"),
			kibibytes("their size", "B/peer"), kibibytes("a member's memory", "member-B"), kibibytes("the leader's", "leader-B"),
		},
	},
	{
		name: "multicast-control", folder: "exchange/multicast", benchmark: "Crowd",
		columns: []column{metric("control for each peer", " KiB", sole, "KiB-control/peer"), metric("memory", " MiB", sole, "MiB/peer")},
	},
	{
		name: "multicast-rate", folder: command, benchmark: "MulticastRate",
		columns: slices.Concat(beside("whole command", " s", "s", "uftp"), beside("our transfer GB/s", "", "GB/s")),
	},
	{
		name: "multicast-fairness", folder: command, benchmark: "MulticastFairness",
		columns: beside("its share beside quasicast", "%", "TCP-%", "uftp", "udpcast"),
	},
	{
		name: "multicast-slow", folder: command, benchmark: "MulticastSlowLink",
		columns: []column{metric("sent against the data", "×", sole, "sent/data"), metric("time", " s", sole, "s")},
	},
	{
		name: "join-rate", folder: command, benchmark: "JoinRate",
		columns: []column{metric("whole command", " s", sole, "s"), metric("transfer GB/s", "", sole, "GB/s")},
	},
	{
		name: "join", folder: "exchange", benchmark: "Join",
		columns: slices.Concat(
			beside("time", " s", "sec/op", "plain"), beside("up", " MiB", "MiB-up", "plain"), beside("down", " MiB", "MiB-down", "plain"),
		),
	},
	{
		name: "join-memory", folder: command, benchmark: "JoinMemory",
		columns: []column{
			metric("time", " s", sole, "s"),
			metric("peak of the peer with the server", " MiB", sole, "server-peer-MiB"),
			metric("highest peak of the others", " MiB", sole, "peer-MiB"),
		},
	},
}

var milliseconds = metric("time", " ms", sole, "sec/op").times(1000)

// kibibytes is a column of a unit that counts bytes.
func kibibytes(heading, unit string) column {
	return metric(heading, " KiB", sole, unit).times(1.0 / 1024)
}

// manyRatios is the columns that sum up the ratios of many shapes, for warm or cold inputs.
func manyRatios(cache string) []column {
	return []column{
		metric(cache+": median", "×", sole, cache+"-median"),
		metric("lowest", "×", sole, cache+"-lowest"),
		metric("below 0.97×", "%", sole, cache+"-%below"),
	}
}

// timeAndPeak is the columns of a process's time and peak memory for some work.
func timeAndPeak(heading, work string) []column {
	return []column{metric(heading, " s", sole, work+"-s"), metric("peak", " MiB", sole, work+"-MiB")}
}

// againstRsync is the columns of our time for some work, rsync's, and their ratio.
func againstRsync(heading, work string) []column {
	we, rsync := metric(heading, " s", sole, work+"-s"), metric("rsync", " s", sole, "rsync-"+work+"-s")
	return []column{we, rsync, ratio("ratio", we, rsync)}
}
