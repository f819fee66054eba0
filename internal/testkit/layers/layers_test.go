package layers

import (
	"fmt"
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const (
	module   = "example.com/quasicast/"
	testKits = "internal/testkit"
)

// layers lists the folders from the bottom up. A package belongs to the longest folder
// that it lies under, and may import its own layer and those below.
var layers = [][]string{
	{"internal", "gf"}, // gf and the leaves use one another, and nothing else
	{"codec", "hypergraph"},
	{"dbqt"},
	{"internal/manifest", "internal/endpoint", "internal/workload"},
	{"store", "internal/disk"},
	{"internal/replica"},
	{"internal/coordinator"},
	{"exchange"},
	{"cmd"},
	{testKits, "fuzz"},
}

// confined says which folders alone may use some outside packages. It keeps I/O out of
// coding and planning, and NATS and cobra out of the programs that do not ask for them.
var confined = map[string][]string{
	"os":                 {"cmd", "exchange", "store", "internal/disk", "internal/kernel", testKits},
	"net":                {"cmd", "exchange", testKits},
	"github.com/nats-io": {"cmd", "exchange/broker", "exchange/natsnet", testKits},
	"github.com/spf13":   {"cmd"},
}

func under(pkg, folder string) bool { return strings.HasPrefix(pkg+"/", folder+"/") }

// layerOf returns -1 for a package that is in none.
func layerOf(pkg string) int {
	layer, longest := -1, ""
	for i, folders := range layers {
		for _, folder := range folders {
			if under(pkg, folder) && len(folder) > len(longest) {
				layer, longest = i, folder
			}
		}
	}
	return layer
}

// checkImport takes a package by its folder, and what it imports by the whole path.
func checkImport(pkg, imported string) error {
	if layerOf(pkg) < 0 {
		return fmt.Errorf("%s is in no layer", pkg)
	}
	if own, ok := strings.CutPrefix(imported, module); ok && layerOf(own) > layerOf(pkg) {
		return fmt.Errorf("%s is in a layer above %s", own, pkg)
	}
	for outside, folders := range confined {
		if under(imported, outside) && !slices.ContainsFunc(folders, func(folder string) bool { return under(pkg, folder) }) {
			return fmt.Errorf("only %v may import %s", folders, imported)
		}
	}
	return nil
}

// onlyInTests matches the files that put the interpreter in the place of assembly.
var onlyInTests = regexp.MustCompile(`(?m)^//go:build .*&& emulate$`)

// The files are parsed, not loaded, so that those of every system and build tag count.
// Tests may import anything.
func TestImportsPointDown(t *testing.T) {
	root, checked := os.DirFS("../../.."), 0
	require.NoError(t, fs.WalkDir(root, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || name == "." {
			return err
		}
		if entry.IsDir() {
			if _, err := fs.Stat(root, name+"/go.mod"); err == nil || entry.Name()[0] == '.' || entry.Name() == "testdata" {
				return fs.SkipDir
			}
			return nil
		}
		if path.Ext(name) != ".go" || strings.HasSuffix(name, "_test.go") {
			return nil
		}
		source, err := fs.ReadFile(root, name)
		require.NoError(t, err)
		if onlyInTests.Match(source) {
			return nil
		}
		file, err := parser.ParseFile(token.NewFileSet(), name, source, parser.ImportsOnly)
		require.NoError(t, err)
		for _, spec := range file.Imports {
			assert.NoError(t, checkImport(path.Dir(name), strings.Trim(spec.Path.Value, `"`)), name)
			checked++
		}
		return nil
	}))
	assert.NotZero(t, checked)
}

func TestWhatTheLayersForbid(t *testing.T) {
	for _, c := range [][2]string{
		{"internal/wire", module + "codec"},
		{"codec", module + "dbqt"},
		{"codec", module + "internal/disk"},
		{"dbqt/internal/search", module + "internal/manifest"},
		{"internal/endpoint", module + "store"},
		{"store", module + "exchange"},
		{"internal/replica/folder", module + "internal/coordinator"},
		{"internal/coordinator", module + "exchange/internal/peer"},
		{"cmd/quasicast", module + "internal/testkit/testdir"},
		{"hypergraph", "os"},
		{"exchange", "github.com/nats-io/nats.go"},
		{"extras", "fmt"},
	} {
		assert.Error(t, checkImport(c[0], c[1]), c)
	}
}
