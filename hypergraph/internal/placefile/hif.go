package placefile

import (
	"cmp"
	"encoding/json"
	"strings"

	"example.com/quasicast/hypergraph/internal/holdings"
)

const hifShape = `HIF looks like {"incidences": [{"edge": "s1", "node": "a"}, {"edge": "s1", "node": "b"}]}`

// hifReader reads the Hypergraph Interchange Format. A node is a user, an edge is one
// segment, and an incidence is a copy.
type hifReader struct {
	*jsonTokens
	file     *File
	declared *holdings.Names // the edges under "edges", which need have no incidence

	weighted, directed bool // whether the warning about each has been given
}

// A hifRecord is an item of "nodes", "edges" or "incidences". What it lacks is empty.
type hifRecord struct{ node, edge, weight, direction string }

func readHIF(tokens *jsonTokens, file *File, limits holdings.Limits) error {
	r := &hifReader{jsonTokens: tokens, file: file, declared: holdings.NewNames("segment", limits.Segments)}
	parts := map[string]func() error{
		"network-type": r.networkType,
		"nodes":        func() error { return r.records("nodes", r.node) },
		"edges":        func() error { return r.records("edges", r.edge) },
		"incidences":   func() error { return r.records("incidences", r.incidence) },
	}
	err := r.object("the document", hifShape, func(key string) error {
		key = strings.ToLower(key)
		part, known := parts[key]
		if !known {
			return r.skip()
		}
		parts[key] = func() error { return invalidf("a second %q key; join the two", key) }
		return part()
	})
	if err == nil {
		r.warnOfEmptyEdges()
	}
	return err
}

func (r *hifReader) networkType() error {
	switch kind, _ := r.name(); strings.ToLower(kind) {
	case "undirected":
		return nil
	case "asc":
		r.file.warnf(r.line(), "a simplicial complex: only the edges that are listed are segments, and not their subsets")
		return nil
	case "directed":
		return invalidf(`a directed hypergraph does not say whether heads, tails or both hold a segment; ` +
			`keep the incidences of the holders, and make the "network-type" "undirected"`)
	}
	return invalidf(`the "network-type" must be "undirected", "directed" or "asc"`)
}

// records reads a list of objects. Their other keys, such as "attrs", are skipped.
func (r *hifReader) records(key string, take func(hifRecord) error) error {
	what := `an item of "` + key + `"`
	return r.list(func() error { return invalidf("%q is not a list; %s", key, hifShape) }, func() error {
		var record hifRecord
		err := r.object(what, hifShape, func(key string) error {
			switch key = strings.ToLower(key); key {
			case "node":
				return r.id(key, &record.node)
			case "edge":
				return r.id(key, &record.edge)
			case "weight":
				return r.raw(&record.weight)
			case "direction":
				return r.raw(&record.direction)
			}
			return r.skip()
		})
		if err != nil {
			return err
		}
		return take(record)
	})
}

func (r *hifReader) id(key string, to *string) error {
	if *to != "" {
		return invalidf("an item has a second %q", key)
	}
	if *to, _ = r.name(); *to == "" {
		return invalidf("%q needs a number, or a string that is not empty", key)
	}
	return nil
}

// raw reads any value as it is written, and null as nothing.
func (r *hifReader) raw(to *string) error {
	var value json.RawMessage
	err := r.tokens.Decode(&value)
	if string(value) != "null" {
		*to = string(value)
	}
	return err
}

func (r *hifReader) node(record hifRecord) error {
	if record.node == "" {
		return invalidf(`an item of "nodes" has no "node"`)
	}
	_, err := r.file.List.Users.Number(record.node)
	return err
}

func (r *hifReader) edge(record hifRecord) error {
	if record.edge == "" {
		return invalidf(`an item of "edges" has no "edge"`)
	}
	// In hMETIS a weight counts segments, so someone may expect that here.
	if weight, _ := json.Number(cmp.Or(record.weight, "1")).Float64(); weight != 1 && !r.weighted {
		r.weighted = true
		r.file.warnf(r.line(), "the edge %s has the weight %s, but weights are ignored: each edge is one segment", quoted(record.edge), quoted(record.weight))
	}
	_, err := r.declared.Number(record.edge)
	return err
}

func (r *hifReader) incidence(record hifRecord) error {
	if record.node == "" || record.edge == "" {
		return invalidf(`an incidence needs an "edge" and a "node"; %s`, hifShape)
	}
	if record.direction != "" && !r.directed {
		r.directed = true
		r.file.warnf(r.line(), "directions are ignored: heads and tails alike hold their edge's segment")
	}
	user, err := r.file.List.Users.Number(record.node)
	if err == nil {
		_, err = r.file.List.Add(user, record.edge)
	}
	return err
}

func (r *hifReader) warnOfEmptyEdges() {
	var empty []string
	for _, name := range r.declared.All {
		if !r.file.List.Segments.Has(name) {
			empty = append(empty, name)
		}
	}
	if len(empty) > 0 {
		r.file.warnf(0, "no user holds an edge without incidences, which leaves out %d: %s", len(empty), quotedAll(empty))
	}
}
