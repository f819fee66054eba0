package report

import (
	"bytes"
	"encoding/json"

	"example.com/quasicast/store"
)

// The keys below are part of the command's interface. They cannot be tags on the types of
// package store, because that would change the JSON of programs that marshal those.

// Conflicts is a list in a report. Like the other two, it is never null in JSON.
type Conflicts []store.Conflict

// Problems is a list in a report.
type Problems []store.Problem

// Warnings is a list in a report.
type Warnings []store.Warning

// MarshalJSON implements [json.Marshaler].
func (list Conflicts) MarshalJSON() ([]byte, error) {
	type keys struct {
		Path    string     `json:"path"`
		Detail  string     `json:"detail"`
		Holders [][]string `json:"holders"`
	}
	return marshalEach(list, func(c store.Conflict) keys { return keys{c.Path, c.Detail, append([][]string{}, c.Holders...)} })
}

// MarshalJSON implements [json.Marshaler].
func (list Problems) MarshalJSON() ([]byte, error) {
	type keys struct {
		User  string     `json:"user,omitempty"`
		Path  string     `json:"path"`
		Cause string     `json:"cause"`
		Lost  [][2]int64 `json:"lost,omitempty"`
	}
	return marshalEach(list, func(p store.Problem) keys { return keys(p) })
}

// MarshalJSON implements [json.Marshaler].
func (list Warnings) MarshalJSON() ([]byte, error) {
	type keys struct {
		User string `json:"user,omitempty"`
		Path string `json:"path"`
		Text string `json:"text"`
	}
	return marshalEach(list, func(w store.Warning) keys { return keys(w) })
}

func marshalEach[T, K any](list []T, withKeys func(T) K) ([]byte, error) {
	items := make([]K, len(list))
	for i, item := range list {
		items[i] = withKeys(item)
	}
	var b bytes.Buffer
	encoder := json.NewEncoder(&b)
	encoder.SetEscapeHTML(false) // that is the choice of whoever encodes the report
	err := encoder.Encode(items)
	return b.Bytes(), err
}
