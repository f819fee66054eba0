// Crosscheck type-checks the module for other systems. It finds what a cross-build would
// find in Go code, in seconds: it compiles nothing, and reads only the declarations of
// other modules and of the standard library. It does not assemble or link.
//
//	go run ./internal/testkit/crosscheck windows/amd64 linux/386
package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"log"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

func main() {
	log.SetFlags(0)
	if len(os.Args) < 2 {
		log.Fatal("usage: crosscheck SYSTEM/ARCHITECTURE...")
	}
	for _, target := range os.Args[1:] {
		system, architecture, _ := strings.Cut(target, "/")
		if err := check(system, architecture); err != nil {
			log.Fatalf("%s: %v", target, err)
		}
		fmt.Println("ok", target)
	}
}

// listed is what go list says of a package.
type listed struct {
	Dir, ImportPath string
	GoFiles, SFiles []string
	ImportMap       map[string]string
	DepOnly         bool
}

// packages are those that have been checked, by import path.
type packages map[string]*types.Package

func (p packages) Import(path string) (*types.Package, error) { return p[path], nil }

func check(system, architecture string) error {
	list := exec.Command("go", "list", "-deps", "-json=Dir,ImportPath,GoFiles,SFiles,ImportMap,DepOnly", "./...")
	list.Env, list.Stderr = append(os.Environ(), "GOOS="+system, "GOARCH="+architecture, "CGO_ENABLED=0"), os.Stderr
	output, err := list.Output()
	if err != nil {
		return err
	}
	positions, checked := token.NewFileSet(), packages{"unsafe": types.Unsafe}
	var faults []error
	// A package is listed after all that it imports.
	for decoder := json.NewDecoder(bytes.NewReader(output)); decoder.More(); {
		var p listed
		if err := decoder.Decode(&p); err != nil {
			return err
		}
		if checked[p.ImportPath] != nil {
			continue
		}
		files, err := p.parse(positions)
		if err != nil {
			return err
		}
		imports := maps.Clone(checked)
		for path, vendored := range p.ImportMap {
			imports[path] = checked[vendored]
		}
		config := types.Config{
			Importer: imports, Sizes: types.SizesFor("gc", architecture), IgnoreFuncBodies: p.DepOnly,
			Error: func(err error) { faults = append(faults, err) },
		}
		checked[p.ImportPath], _ = config.Check(p.ImportPath, positions, files, nil) // the errors are in faults
	}
	return errors.Join(faults...)
}

// parse also refuses a function that has neither a body nor assembly, which go/types allows.
func (p listed) parse(positions *token.FileSet) (files []*ast.File, _ error) {
	for _, name := range p.GoFiles {
		file, err := parser.ParseFile(positions, filepath.Join(p.Dir, name), nil, parser.SkipObjectResolution)
		if err != nil {
			return nil, err
		}
		for _, declaration := range file.Decls {
			if f, ok := declaration.(*ast.FuncDecl); ok && f.Body == nil && !p.DepOnly && len(p.SFiles) == 0 {
				return nil, fmt.Errorf("%s: %s has no body", positions.Position(f.Pos()), f.Name)
			}
		}
		files = append(files, file)
	}
	return files, nil
}
