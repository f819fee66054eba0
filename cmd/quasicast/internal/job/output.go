package job

import (
	"bufio"
	"context"
	"encoding"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/cespare/xxhash/v2"

	"example.com/quasicast/internal/disk"
)

// write calls produce with a writer for the output at path. A regular file appears, or is
// replaced, only once it is whole and on disk.
func (j *Job) write(ctx context.Context, path string, produce func(io.Writer) error) error {
	if path == Pipe {
		return writePipe(ctx, func() error { return buffered(j.Stdout, produce) })
	}
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return writePipe(ctx, func() error {
			file, err := os.OpenFile(path, os.O_WRONLY, 0)
			if err != nil {
				return err
			}
			return errors.Join(buffered(file, produce), file.Close())
		})
	}
	if target, err := realPath(path); err == nil {
		path = target
	}
	return writeFile(path, produce)
}

// writeFile writes under a temporary name, and syncs before and after the rename.
func writeFile(path string, produce func(io.Writer) error) error {
	dir, err := disk.Open(filepath.Dir(path))
	if err != nil {
		return fmt.Errorf("cannot write %s: %w", path, err)
	}
	defer dir.Close()
	// The name follows from the output's, so a second run clears what a crash left.
	base := filepath.Base(path)
	temporary := fmt.Sprintf(".quasicast-out-%016x", xxhash.Sum64String(base))
	_ = dir.Remove(temporary)
	file, err := dir.Create(temporary, 0o666)
	if err != nil {
		return fmt.Errorf("cannot write %s: %w", path, err)
	}
	if err = buffered(&appender{file: file}, produce); err == nil {
		err = file.Sync()
	}
	if err = errors.Join(err, file.Close()); err == nil {
		err = dir.Move(temporary, dir, base, true)
	}
	if err != nil {
		_ = dir.Remove(temporary)
		return fmt.Errorf("%s was not written: %w", path, err)
	}
	if err := dir.Sync(); err != nil {
		return fmt.Errorf("%s may not be on disk: %w", path, err)
	}
	return nil
}

// An appender fills a file from its start. Every few megabytes it has the kernel start to write
// them to disk, so that the final Sync has little left to wait for.
type appender struct {
	file         *disk.File
	started, end int64
}

func (a *appender) Write(data []byte) (int, error) {
	const syncEvery = 8 << 20
	n, err := a.file.WriteAt(data, a.end)
	if a.end += int64(n); a.end-a.started >= syncEvery {
		a.file.StartSync(a.started, a.end-a.started)
		a.started = a.end
	}
	return n, err
}

// writePipe runs work, which blocks while nothing reads the pipe, and returns early if ctx ends.
func writePipe(ctx context.Context, work func() error) error {
	done := make(chan error, 1)
	go func() { done <- work() }()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

func buffered(w io.Writer, produce func(io.Writer) error) error {
	b := bufio.NewWriterSize(w, 32<<10)
	if err := produce(b); err != nil {
		return err
	}
	return b.Flush()
}

func (j *Job) writeDocument(ctx context.Context, path string, document encoding.BinaryMarshaler) error {
	data, err := document.MarshalBinary()
	if err != nil {
		return err
	}
	return j.write(ctx, path, func(w io.Writer) error {
		_, err := w.Write(data)
		return err
	})
}

// checkOutput refuses an output that would replace one of the inputs, or a file
// in an input folder that is not an earlier output of the same kind.
func (j *Job) checkOutput(ctx context.Context, path, magic string, inputs ...string) error {
	target, err := realPath(path)
	if path == Pipe || err != nil {
		return nil // there is nothing to replace
	}
	if info, err := os.Stat(target); err != nil || !info.Mode().IsRegular() || info.Size() == 0 {
		return err
	}
	old, err := j.open(ctx, target)
	if err != nil {
		return err
	}
	defer old.close()
	for _, input := range inputs {
		source, err := realPath(input)
		if input != "" && err == nil && disk.Within(target, source) && (target == source || !old.startsWith(magic)) {
			return fmt.Errorf("the output %s would replace data that this command reads", path)
		}
	}
	return nil
}
