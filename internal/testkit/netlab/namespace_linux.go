package netlab

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"syscall"

	"golang.org/x/sys/unix"
)

const ownNamespace = "/proc/thread-self/ns/net"

// A namespace is a network namespace, held open.
type namespace struct{ file *os.File }

func newNamespace() (n namespace, err error) {
	err = inNamespace(func() error { return unix.Unshare(unix.CLONE_NEWNET) }, func() (err error) {
		n.file, err = os.Open(ownNamespace)
		return err
	})
	return n, err
}

func (n namespace) do(f func() error) error {
	return inNamespace(func() error { return unix.Setns(int(n.file.Fd()), unix.CLONE_NEWNET) }, f)
}

// inNamespace runs f on a thread that enter has moved to another namespace.
func inNamespace(enter, f func() error) (err error) {
	runtime.LockOSThread()
	original, err := os.Open(ownNamespace)
	if err != nil {
		runtime.UnlockOSThread()
		return err
	}
	defer original.Close()
	if err := enter(); err != nil {
		runtime.UnlockOSThread()
		return fmt.Errorf("netlab: entering a network namespace: %w", err)
	}
	defer func() {
		// A thread that cannot go back stays locked, and ends with its goroutine.
		if back := unix.Setns(int(original.Fd()), unix.CLONE_NEWNET); back != nil {
			err = errors.Join(err, back)
		} else {
			runtime.UnlockOSThread()
		}
	}()
	return f()
}

// run runs a command in the namespace. The command dies if this process does.
func (n namespace) run(cmd *exec.Cmd) error {
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return n.do(cmd.Run)
}

func setCongestionControl(socket uintptr, name string) error {
	return unix.SetsockoptString(int(socket), unix.IPPROTO_TCP, unix.TCP_CONGESTION, name)
}
