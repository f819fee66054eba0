package job

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"runtime"
	"strings"
	"time"

	"github.com/klauspost/cpuid/v2"

	"example.com/quasicast/cmd/quasicast/internal/report"
	"example.com/quasicast/gf"
	"example.com/quasicast/internal/workload"
)

// Bench measures this machine, within about the given time and bytes of memory. It works on the
// start of the file in paths, or on random bytes if there is none.
func (j *Job) Bench(ctx context.Context, paths []string, limit time.Duration, memory int64) (*report.Bench, error) {
	r := &report.Bench{
		// Not every processor tells its name.
		Processor: cmp.Or(strings.TrimSpace(cpuid.CPU.BrandName), "an unnamed "+runtime.GOARCH+" processor"),
		Kernel:    gf.Kernel(),
	}
	var data []byte
	var err error
	if size := workload.DataSize(memory); len(paths) == 0 {
		data = workload.Random(size)
	} else {
		data = make([]byte, size)
		if r.Sample, err = j.readSample(ctx, paths[0], data); err != nil {
			return nil, err
		}
	}
	results, err := workload.Survey(ctx, workload.NewData(data), limit, j.stage("measuring"))
	if err != nil {
		return nil, err
	}
	r.SetResults(results)
	return r, nil
}

// readSample fills data from the start of a file, which it repeats if that is too short.
func (j *Job) readSample(ctx context.Context, path string, data []byte) (*report.Sample, error) {
	in, err := j.open(ctx, path)
	if err != nil {
		return nil, err
	}
	defer in.close()
	const step = 1 << 20 // so that a slow disk shows progress, and can be interrupted
	read, size := 0, in.size
	for err == nil && read < len(data) {
		j.Progress("reading", int64(read), int64(len(data)))
		var n int
		n, err = in.Read(data[read:min(read+step, len(data))])
		read, err = read+n, cmp.Or(ctx.Err(), err)
	}
	switch {
	case errors.Is(err, io.EOF) && read == 0:
		return nil, fmt.Errorf("%s is empty; without a file, bench uses random bytes", in.name)
	case errors.Is(err, io.EOF):
		size = int64(read)
	case err != nil:
		return nil, fmt.Errorf("%s: %w", in.name, err)
	}
	for filled := read; filled < len(data); {
		filled += copy(data[filled:], data[:filled])
	}
	return &report.Sample{File: path, UsedBytes: read, Name: in.name, Size: size}, nil
}
