//go:build !race

package gf

func raceRead[T byte | Element]([]T) {}

func raceWrite[T byte | Element]([]T) {}

func touch(_, _ [][]byte, _ int) {}
