//go:build !race

package gf

func raceRead[T byte | Element]([]T) {}

func raceWrite[T byte | Element]([]T) {}

func raceAccess(_, _ [][]byte, _ int) {}

func raceAccessAll(_, _ [][]byte) {}
