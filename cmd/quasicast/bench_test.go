package main

import (
	"bytes"
	"context"
	"io"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestBenchRefusesWhatHasNoBytes(t *testing.T) {
	dir := t.TempDir()
	for path, why := range map[string]string{
		"-":                           "standard input is empty",
		dir:                           "is a folder",
		filepath.Join(dir, "missing"): "missing",
	} {
		require.Empty(t, fails(t, exitFailed, why, "bench", path).stdout)
	}
}

func TestBenchCanBeInterruptedWhileAPipeIsSilent(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	stdin, w := io.Pipe()
	defer w.Close()
	go func() {
		_, _ = w.Write([]byte("x")) // returns once the command reads
		cancel()
	}()
	var output bytes.Buffer
	require.Equal(t, exitFailed, run(ctx, []string{"bench", "-"}, stdin, &output, &output))
	require.Equal(t, "quasicast: interrupted\n", output.String())
}
