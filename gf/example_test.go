package gf_test

import (
	"fmt"
	"log"

	"example.com/quasicast/gf"
)

// Three payloads are coded by a Vandermonde matrix, and come back by its inverse.
func Example() {
	points := []gf.Element{1, 2, 3}
	data := [][]byte{[]byte("red"), []byte("tan"), []byte("sky")}
	coded := [][]byte{make([]byte, 3), make([]byte, 3), make([]byte, 3)}
	gf.Vandermonde(gf.GF8, points, 3).Apply(coded, data)

	inverse, err := gf.VandermondeInverse(gf.GF8, points)
	if err != nil {
		log.Fatal(err)
	}
	decoded := [][]byte{make([]byte, 3), make([]byte, 3), make([]byte, 3)}
	inverse.Apply(decoded, coded)
	fmt.Printf("%s\n", decoded)
	// Output: [red tan sky]
}

// A user who has the last of three payloads gets the others from two coded ones.
func ExampleSolveVandermonde() {
	data := [][]byte{[]byte("red"), []byte("tan"), []byte("sky")}
	coded := [][]byte{make([]byte, 3), make([]byte, 3)}
	gf.Vandermonde(gf.GF8, []gf.Element{1, 2, 3}, 2).Apply(coded, data)

	solver := make([]gf.Element, 2*3)
	if err := gf.SolveVandermonde(gf.GF8, solver, []gf.Element{1, 2}, []gf.Element{3}); err != nil {
		log.Fatal(err)
	}
	decoded := [][]byte{make([]byte, 3), make([]byte, 3)}
	gf.NewMatrix(gf.GF8, 2, 3, solver).Apply(decoded, [][]byte{coded[0], coded[1], data[2]})
	fmt.Printf("%s\n", decoded)
	// Output: [red tan]
}

// The same exchange without the matrices. With many payloads, this goes by FFT.
func ExampleSolvePowerSums() {
	data := [][]byte{[]byte("red"), []byte("tan"), []byte("sky")}
	sums := [][]byte{make([]byte, 3), make([]byte, 3)}
	gf.PowerSums(gf.GF8, sums, data, []gf.Element{1, 2, 3}, nil)

	decoded := [][]byte{make([]byte, 3), make([]byte, 3)}
	if err := gf.SolvePowerSums(gf.GF8, decoded, [][]byte{sums[0], sums[1], data[2]}, []gf.Element{1, 2}, []gf.Element{3}); err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s\n", decoded)
	// Output: [red tan]
}

func ExampleTracker() {
	tracker := gf.NewTracker(gf.GF8, 3)
	for _, row := range [][]gf.Element{{1, 1, 0}, {2, 2, 0}, {1, 2, 0}} {
		fmt.Println(tracker.Add(row), tracker.Rank(), tracker.Solved())
	}
	// Output:
	// true 1 []
	// false 1 []
	// true 2 [0 1]
}
