package manifest

import (
	"path"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"
)

// Some file systems take names that differ only in case or Unicode form for one name.
// This file finds such names, so that a user can be warned, or can test its file system
// before the transfer.

// LookAlikes returns the sets of names in one folder that differ only in case or in
// Unicode form. It leaves out a set if matters is false for all of its names.
func (p *Plan) LookAlikes(matters func(name int) bool) [][]int {
	folders := make(map[string]bool)
	for name := range p.Names {
		if matters(name) {
			dir, _ := path.Split(p.Names[name].Path)
			folders[dir] = true
		}
	}
	type folded struct{ dir, base string }
	first, later := make(map[folded]int), make(map[int][]int)
	fold := cases.Fold()
	for name := range p.Names {
		dir, base := path.Split(p.Names[name].Path)
		if !folders[dir] {
			continue
		}
		if strings.ContainsFunc(base, func(r rune) bool { return r >= utf8.RuneSelf }) {
			base = norm.NFD.String(fold.String(norm.NFD.String(base)))
		} else {
			base = strings.ToLower(base)
		}
		if other, ok := first[folded{dir, base}]; ok {
			later[other] = append(later[other], name)
		} else {
			first[folded{dir, base}] = name
		}
	}
	var sets [][]int
	for name, others := range later {
		if set := append([]int{name}, others...); slices.ContainsFunc(set, matters) {
			sets = append(sets, set)
		}
	}
	slices.SortFunc(sets, func(a, b []int) int { return a[0] - b[0] })
	return sets
}
