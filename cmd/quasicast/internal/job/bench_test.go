package job

import (
	"encoding/json"
	"maps"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
	"testing/iotest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/gf"
)

func reading(stdin string) *Job {
	return &Job{Stdin: strings.NewReader(stdin), Progress: func(string, int64, int64) {}}
}

func keysOf(t *testing.T, object []byte) (string, map[string]json.RawMessage) {
	var values map[string]json.RawMessage
	require.NoError(t, json.Unmarshal(object, &values))
	return strings.Join(slices.Sorted(maps.Keys(values)), " "), values
}

// With no time, each case runs once on the smallest segments.
func TestBenchReportsEachCase(t *testing.T) {
	r, err := reading(strings.Repeat("\x00", 200_001)).Bench(t.Context(), []string{Pipe}, 0, 0)
	require.NoError(t, err)
	assert.Contains(t, r.String(), "kernel: "+gf.Kernel()+"\ndata: the first 128 KiB of standard input, which has 195 KiB\n")
	assert.Regexp(t, `quasi-tree +dbqt, generation 8 +GF\(2\^16\) +64 B +[\d.]+ +[\d.]+ +25.0%\n`, r.String())
	assert.NotRegexp(t, `.{101}`, r.String())

	text, err := json.Marshal(r)
	require.NoError(t, err)
	keys, values := keysOf(t, text)
	assert.Equal(t, "exchanges file kernel processor products used_bytes verified", keys)
	assert.Equal(t, "130560", string(values["used_bytes"]))
	var products, exchanges []json.RawMessage
	require.NoError(t, json.Unmarshal(values["products"], &products))
	require.NoError(t, json.Unmarshal(values["exchanges"], &exchanges))
	require.Len(t, products, 2)
	require.Len(t, exchanges, 10)
	keys, _ = keysOf(t, products[0])
	assert.Equal(t, "bytes_per_second copy_bytes_per_second field outputs segment_size segments", keys)
	keys, _ = keysOf(t, exchanges[4])
	assert.Equal(t, "broadcasts bytes_per_second copy_bytes_per_second field generation placement planner segment_size segments uncoded", keys)
}

func TestASampleIsTheStartOfAFileRepeated(t *testing.T) {
	for content, want := range map[string]string{"a": "aaaaaaaa", "abc": "abcabcab", "abcdefgh": "abcdefgh", "abcdefghi": "abcdefgh"} {
		file := filepath.Join(t.TempDir(), "file")
		require.NoError(t, os.WriteFile(file, []byte(content), 0o666))
		for _, path := range []string{file, Pipe} {
			data := make([]byte, 8)
			sample, err := reading(content).readSample(t.Context(), path, data)
			require.NoError(t, err)
			assert.Equal(t, want, string(data))
			assert.Equal(t, min(len(content), 8), sample.UsedBytes)
		}
	}
	j := reading("")
	j.Stdin = iotest.TimeoutReader(strings.NewReader("abc"))
	_, err := j.readSample(t.Context(), Pipe, make([]byte, 8))
	assert.EqualError(t, err, "standard input: timeout")
}

func TestTheLeastLimitOnMemoryCounts(t *testing.T) {
	root := fstest.MapFS{}
	require.EqualValues(t, int64(math.MaxInt64), linuxMemory(root))
	for _, c := range []struct {
		name, text string
		want       int64
	}{
		{"proc/meminfo", "MemFree: 1 kB\nMemAvailable:   100 kB\nBuffers: 2 kB\n", 102400},
		{"proc/self/cgroup", "4:memory:/old\n0::/a/b\n", 102400},
		{"sys/fs/cgroup/a/b/memory.max", "max\n", 102400},
		{"sys/fs/cgroup/other/memory.max", "1\n", 102400},
		{"sys/fs/cgroup/a/memory.max", "9000\n", 9000},
		{"sys/fs/cgroup/memory/old/memory.limit_in_bytes", "8000\n", 8000},
		{"sys/fs/cgroup/memory.max", "7000\n", 7000},
	} {
		root[c.name] = &fstest.MapFile{Data: []byte(c.text)}
		assert.Equal(t, c.want, linuxMemory(root), c.name)
	}
}
