//go:build !amd64 || purego

package gf

import "example.com/quasicast/internal/kernel"

// Package kernel never chooses a path with this package's GF(2^8) assembly in this
// build, so the stubs that panic are never called.

const noAssembly = "gf: no assembly in this build"

type panels struct{}

func (*panels) begin(_ kernel.Path, _, _ [][]byte) {}

func (*panels) end() {}

func (*panels) multiply(_ kernel.Path, _ block, _, _ [][]byte, _ bool) { panic(noAssembly) }

func (*panels) multiplyPlane(_ kernel.Path, _ block, _, _ [][]byte, _, _, _, _ int) {
	panic(noAssembly)
}

func (block) multiplyAsm(_ kernel.Path, _, _ [][]byte, _, _ int, _ bool) { panic(noAssembly) }

func (Field) spreadAsm(kernel.Path, [][]byte, []Element, []byte) { panic(noAssembly) }

func (block) gather16Asm(_, _ [][]byte, _ int, _ bool) { panic(noAssembly) }

func mulEachAsm(_ kernel.Path, _, _, _ []Element) { panic(noAssembly) }

func hornerAsm(_ block, _, _, _ []Element) { panic(noAssembly) }

func narrowAsm([]byte, []Element) { panic(noAssembly) }

func widenAsm([]Element, []byte) { panic(noAssembly) }

// run has no assembly of its own, and runs on the byte kernels.
func (p *pass) run(path kernel.Path, within *conversion, memory []byte) {
	p.runPairs(path, within, memory)
}
