package hypergraph_test

import (
	"fmt"
	"log"
	"os"
	"strings"

	"example.com/quasicast/hypergraph"
)

func Example() {
	p, err := hypergraph.NewPlacement(map[string][]string{
		"a": {"s1", "s2", "s3"},
		"b": {"s1", "s2", "s3", "s4", "s5"},
		"c": {"s4", "s5"},
	})
	if err != nil {
		log.Fatal(err)
	}
	cut := p.MinCut()
	fmt.Println("quasi-tree:", p.Hypergraph().IsQuasiTree())
	fmt.Println(p.Users()[cut.Side[0]], "shares", cut.Weight, "segments with the rest")
	fmt.Println("at least", p.LowerBound(), "broadcasts, against", p.Uncoded(), "uncoded")
	// Output:
	// quasi-tree: true
	// c shares 2 segments with the rest
	// at least 3 broadcasts, against 5 uncoded
}

func ExampleRead() {
	p, err := hypergraph.Read(strings.NewReader("Pool 7\nSegment;Node\ns1;a\ns1;b\ns2;b\n;c\n"), "pool.csv")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(p.Users(), p.NumSegments())

	_, err = hypergraph.Read(strings.NewReader("1 2\n1 3\n"), "pool.hgr")
	fmt.Println(err)
	// Output:
	// [a b c] 2
	// hypergraph: pool.hgr, line 2: vertex 3 is outside the header's 1 to 2
}

func ExampleGenerator() {
	p, err := hypergraph.Generator{Users: 4, Segments: 1000, Seed: 1}.Replicated(3)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(p.Users(), len(p.Groups()), "groups")
	// Output: [u1 u2 u3 u4] 4 groups
}

func ExampleHypergraph_Representatives() {
	p := hypergraph.PaperQuasiTree(1)
	chosen, _ := p.Hypergraph().Representatives()
	for _, v := range chosen {
		fmt.Println(p.Users()[v])
	}
	// Output:
	// v3
	// v5
	// v4
}

func ExamplePlacement_WriteDOT() {
	p, err := hypergraph.FromHolders([]string{"a", "b", "c"}, [][]int{{0, 1}, {0, 1}, {2}})
	if err != nil {
		log.Fatal(err)
	}
	if err := p.WriteDOT(os.Stdout); err != nil {
		log.Fatal(err)
	}
	// Output:
	// graph placement {
	// 	u0 [label="a"];
	// 	u1 [label="b"];
	// 	u2 [label="c"];
	// 	u0 -- u1 [label=2, style=solid];
	// 	g1 [label=1, style=dashed, shape=box, width=0.3, height=0.3];
	// 	g1 -- u2 [style=dashed];
	// }
}

func ExampleReadWith() {
	const listing = "table,shard,node\nusers,0,a\nusers,0,b\nposts,0,b\nposts,0,c\n"
	p, warnings, err := hypergraph.ReadWith(strings.NewReader(listing), "shards.csv", hypergraph.ReadOptions{})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(p.NumSegments(), "segment, but see line", warnings[0].Line, "and", warnings[0].SegmentColumns)

	opts := hypergraph.ReadOptions{SegmentColumns: []string{"table", "shard"}, MaxSegments: 1000}
	if p, _, err = hypergraph.ReadWith(strings.NewReader(listing), "shards.csv", opts); err != nil {
		log.Fatal(err)
	}
	fmt.Println(p.SegmentName(0), p.SegmentName(1))
	// Output:
	// 1 segment, but see line 4 and [table shard]
	// posts/0 users/0
}
