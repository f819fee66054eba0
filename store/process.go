package store

import (
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"regexp"
	"runtime"
	"strings"
	"sync"
	"syscall"

	"github.com/cespare/xxhash/v2"

	"example.com/quasicast/internal/manifest"
)

// A stage's name says which process works in it. A lock cannot always tell: some
// file systems have none, and two mounts of one folder may each have their own.

const stagePrefix = manifest.WorkPrefix + "-stage-"

// Stages of the first release have no mark.
var stageName = regexp.MustCompile(`^` + regexp.QuoteMeta(stagePrefix) + `[A-Z2-7]{16}(\.[0-9a-f]+\.[0-9]+\.[0-9]+)?$`)

// A process is a stage's mark. The zero value marks a stage that was left in good order.
type process struct {
	// host is alike for processes that can see each other by their ids.
	host uint32
	id   int
	// start tells apart the processes that have had one id, where the system says.
	start uint64
}

var thisProcess = sync.OnceValue(func() process {
	host, _ := os.Hostname() // all who cannot tell count as one host
	namespace, _ := os.Readlink("/proc/self/ns/pid")
	start, _ := startOf(os.Getpid())
	return process{uint32(xxhash.Sum64String(host+" "+namespace)) | 1, os.Getpid(), start}
})

func newStageName(p process) string {
	return fmt.Sprintf("%s%s.%x.%d.%d", stagePrefix, rand.Text()[:16], p.host, p.id, p.start)
}

// ownerOf returns the mark in the name of a stage, if it has one.
func ownerOf(stage string) (p process, ok bool) {
	_, err := fmt.Sscanf(stageName.FindStringSubmatch(stage)[1], ".%x.%d.%d", &p.host, &p.id, &p.start)
	return p, err == nil
}

// alive reports whether a process of this host may still run.
func (p process) alive() bool {
	if p.id == os.Getpid() { // an emulator may give each of our threads another start
		return p == thisProcess()
	}
	if start, ended := startOf(p.id); start != 0 && p.start != 0 {
		return start == p.start && !ended
	}
	found, err := os.FindProcess(p.id)
	if err != nil {
		return false
	}
	defer func() { _ = found.Release() }()
	return runtime.GOOS == "windows" || !errors.Is(found.Signal(syscall.Signal(0)), os.ErrProcessDone)
}

// startOf returns when a process started, or 0 if Linux does not tell, and whether
// it has ended and only waits for its parent.
func startOf(id int) (start uint64, ended bool) {
	data, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", id))
	// The fields follow the command's name, which may have any bytes.
	fields := strings.Fields(string(data[strings.LastIndexByte(string(data), ')')+1:]))
	const state, startTime = 0, 19
	if len(fields) <= startTime {
		return 0, false
	}
	_, _ = fmt.Sscan(fields[startTime], &start)
	return start, fields[state] == "Z"
}
