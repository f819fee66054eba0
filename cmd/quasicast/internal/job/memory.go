package job

import (
	"io/fs"
	"math"
	"os"
	"path"
	"runtime/debug"
	"strconv"
	"strings"
)

// AvailableMemory returns how many bytes the process can expect to get. It knows GOMEMLIMIT and,
// on Linux, the free memory and the limits of cgroups. With none of these it is [math.MaxInt64].
func AvailableMemory() int64 {
	return min(debug.SetMemoryLimit(-1), linuxMemory(os.DirFS("/")))
}

func linuxMemory(root fs.FS) int64 {
	least := int64(math.MaxInt64)
	read := func(name string) string {
		text, _ := fs.ReadFile(root, name) // a file that is missing sets no limit
		return string(text)
	}
	// note takes the number at the start of a text. No limit is written as "max".
	note := func(text string, unit int64) {
		if words := strings.Fields(text); len(words) > 0 {
			if n, err := strconv.ParseInt(words[0], 10, 64); err == nil {
				least = min(least, n*unit)
			}
		}
	}
	_, available, _ := strings.Cut(read("proc/meminfo"), "MemAvailable:")
	note(available, 1<<10)
	// A line is "ID:controllers:/path". The limit of every group above the process's own holds too.
	for line := range strings.Lines(read("proc/self/cgroup")) {
		_, group, _ := strings.Cut(strings.TrimSpace(line), ":/")
		for group = path.Clean("/" + group); ; group = path.Dir(group) {
			note(read(path.Join("sys/fs/cgroup", group, "memory.max")), 1)                   // version 2
			note(read(path.Join("sys/fs/cgroup/memory", group, "memory.limit_in_bytes")), 1) // version 1
			if group == "/" {
				break
			}
		}
	}
	return least
}
