package job

import (
	"io"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"example.com/quasicast/internal/disk"
	"example.com/quasicast/internal/testkit/modeldisk"
	"example.com/quasicast/internal/testkit/testdir"
)

// Each run lets the disk fail one call later, until a run succeeds. A simulated power cut follows each.
func TestOutputIsOldOrNewAfterAPowerCut(t *testing.T) {
	for steps, err := 0, error(syscall.EIO); err != nil; steps++ {
		top := testdir.Write(t, t.TempDir(), testdir.Tree{"out": "old"})
		model, left := modeldisk.New(top), steps
		stop := disk.Watch(top, func(e disk.Event) error {
			if left--; left < 0 {
				return syscall.EIO
			}
			return model.Watch(e)
		})
		err = writeFile(filepath.Join(top, "out"), func(w io.Writer) error {
			_, err := io.WriteString(w, "new")
			return err
		})
		stop()
		model.Cut(t)
		want := "old"
		if err == nil {
			want = "new"
		}
		testdir.Equal(t, testdir.Tree{"out": want}, top)
		require.Less(t, steps, 10)
	}
}
