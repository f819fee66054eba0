//go:build !linux

package multicast

// Offload and kernel timestamps are used only on Linux.

const cmsgSpace = 0

func enableOffload(uintptr) (segments bool) { return false }
func segmentOption([]byte, int) []byte      { return nil }
func refusesOffload(error) bool             { return false }
func readCmsgs(*arrival, []byte)            {}
