//go:build unix

package xxh

import (
	"os"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

// fenced returns n bytes or more, between two pages that fault when they are touched.
func fenced(t *testing.T, n int) []byte {
	page := os.Getpagesize()
	n += -n & (page - 1)
	memory, err := unix.Mmap(-1, 0, n+2*page, unix.PROT_NONE, unix.MAP_ANON|unix.MAP_PRIVATE)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, unix.Munmap(memory)) })
	require.NoError(t, unix.Mprotect(memory[page:][:n], unix.PROT_READ|unix.PROT_WRITE))
	copy(memory[page:][:n], randomBytes(n))
	return memory[page:][:n:n]
}

func TestXORsNextToGuardPages(t *testing.T) {
	var areas [xorWidth + 2][]byte // a, b, and a dst for each lane
	for i := range areas {
		areas[i] = fenced(t, 2*shortestCold)
	}
	areas[1][0]++
	for count := 1; count <= xorWidth; count++ {
		for _, n := range []int{shortest, shortest + 1, shortest + stripe - 1, shortestCold, shortestCold + 1} {
			for _, at := range []int{0, len(areas[0]) - n} {
				var dst, a, b [][]byte
				for _, area := range areas[2:][:count] {
					dst, a, b = append(dst, area[at:][:n]), append(a, areas[0][at:][:n]), append(b, areas[1][at:][:n])
				}
				requireXORs(t, dst, a, b)
			}
		}
	}
}
