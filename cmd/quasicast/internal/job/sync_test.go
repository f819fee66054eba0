package job

import (
	"maps"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"example.com/quasicast/internal/testkit/testdir"
)

// Coded packets mix the changed file with good ones, which must arrive all the same.
func TestFileThatChangesDuringSyncCostsOnlyItself(t *testing.T) {
	const size = 70000
	for name, change := range map[string]func(path string) error{
		"vanishes": os.Remove,
		"grows":    func(path string) error { return os.Truncate(path, 2*size) },
		"rots":     func(path string) error { return os.WriteFile(path, []byte(testdir.Random(9, size)), 0o644) },
	} {
		for _, bad := range []string{"ab", "a"} { // each file is named for its holders
			t.Run(name+"/"+bad, func(t *testing.T) {
				top, union := t.TempDir(), testdir.Tree{}
				var dirs []string
				for i, holders := range []string{"ab", "bc", "ac", "a", "b"} {
					union[holders] = testdir.Random(i, size)
					for _, user := range holders {
						testdir.Write(t, filepath.Join(top, string(user)), testdir.Tree{holders: union[holders]})
					}
				}
				for _, user := range []string{"a", "b", "c"} {
					dirs = append(dirs, filepath.Join(top, user))
				}
				var own testdir.Tree
				j := Job{Progress: func(stage string, _, _ int64) {
					if stage == "reading b" && own == nil {
						require.NoError(t, change(filepath.Join(dirs[0], bad)))
						own = testdir.Read(t, dirs[0])
					}
				}}
				r, err := j.Sync(t.Context(), dirs, SyncOptions{})
				require.ErrorContains(t, err, `at "a", "`+bad+`": `)
				require.Len(t, r.Problems, 1)

				if bad == "a" {
					delete(union, bad)
				}
				testdir.Equal(t, union, dirs[1])
				testdir.Equal(t, union, dirs[2])
				delete(union, bad)
				maps.Copy(union, own)
				testdir.Equal(t, union, dirs[0])
			})
		}
	}
}

func TestOnlyDifferentDevicesAreReadTogether(t *testing.T) {
	got := onePerDevice([]string{"a1", "b1", "c2", "d1", "e3", "f2"}, func(user string) uint64 { return uint64(user[1]) })
	require.Equal(t, [][]string{{"a1", "c2", "e3"}, {"b1", "f2"}, {"d1"}}, got)
}
