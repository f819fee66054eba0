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
