//go:build !amd64 || purego

package gf

// Package kernel never chooses our own assembly in this build.

const noAssembly = "gf: no assembly in this build"

type ownTile struct{}

func (*ownTile) forget() {}

func (*ownTile) multiply(*tile, [][]byte, [][]byte, bool) { panic(noAssembly) }

func (Field) gatherOwn([]byte, []Element, [][]byte, bool) { panic(noAssembly) }

func (Field) spreadOwn([][]byte, []Element, []byte) { panic(noAssembly) }

func mulEachOwn(_, _, _ []Element) { panic(noAssembly) }

func (*Matrix) applySmall(_, _ [][]byte) { panic(noAssembly) }
