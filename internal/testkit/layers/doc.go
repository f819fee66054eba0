// Package layers has only tests. They hold the module to docs/development.md: imports
// point down its layers, and the files and functions that it names exist.
package layers
