//go:build !amd64 || purego

package gf

func limitOf(benchCase) func() { return nil }
