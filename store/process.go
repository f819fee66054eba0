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

// A stage's name says which process owns it, so that another run can tell whether it is
// still in use. The folder's lock cannot always tell: some file systems have no locks,
// and two mounts of one folder may each have their own.

const stagePrefix = manifest.WorkPrefix + "-stage-"

// stageName matches a random part and then the owner, which the first release did not
// write.
var stageName = regexp.MustCompile(`^` + regexp.QuoteMeta(stagePrefix) + `[A-Z2-7]{16}(\.[0-9a-f]+\.[0-9]+\.[0-9]+)?$`)

// A process identifies the owner of a stage. The zero value stands for no owner: the run
// has released the stage, and left partial files in it.
type process struct {
	// host is a hash of the host's name and the PID namespace, and never 0. Processes
	// with the same host can look each other up by id.
	host uint32
	id   int
	// start is the start time, which tells apart processes that have had the same id. It
	// is 0 if the system does not give it.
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

// ownerOf returns the owner that a stage's name records, if it records one. The name must
// match stageName.
func ownerOf(stage string) (p process, ok bool) {
	_, err := fmt.Sscanf(stageName.FindStringSubmatch(stage)[1], ".%x.%d.%d", &p.host, &p.id, &p.start)
	return p, err == nil
}

// alive reports whether a process of this host may still run.
func (p process) alive() bool {
	if p.id == os.Getpid() { // under an emulator, /proc may give each thread another start time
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

// startOf returns when a process started, or 0 if /proc does not tell, and whether it is
// a zombie.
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
