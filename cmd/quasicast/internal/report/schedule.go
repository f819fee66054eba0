package report

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"example.com/quasicast/codec"
	"example.com/quasicast/gf"
	"example.com/quasicast/hypergraph"
	"example.com/quasicast/internal/escape"
	"example.com/quasicast/internal/prose"
)

// A Schedule lists the broadcasts of a plan.
type Schedule struct {
	placement *hypergraph.Placement
	plan      *codec.Plan
}

type broadcast struct {
	Sender string                `json:"sender"`
	Terms  map[string]gf.Element `json:"terms"`
	// Field is given only where it is not the plan's.
	Field gf.Field `json:"field,omitempty"`
	// Receivers are given only if the plan has wants.
	Receivers []string `json:"receivers,omitempty"`
}

// receivers returns the names of the users who can use a block, if the plan has wants.
// Its senders may be among them.
func (s *Schedule) receivers(block int) []string {
	if !s.plan.HasWants() {
		return nil
	}
	var names []string
	for _, user := range s.plan.Receivers(block) {
		names = append(names, s.plan.Users()[user])
	}
	return names
}

// without returns a copy of names that lacks name.
func without(names []string, name string) []string {
	return slices.DeleteFunc(slices.Clone(names), func(other string) bool { return other == name })
}

// MarshalJSON returns a list with the sender and the terms of each broadcast.
func (s *Schedule) MarshalJSON() ([]byte, error) {
	out := []byte{'['}
	field := s.plan.Field()
	b := broadcast{Terms: make(map[string]gf.Element)}
	for i, block := range s.plan.Blocks() {
		receivers := s.receivers(i)
		for sender, row := range block.Rows() {
			clear(b.Terms)
			b.Sender, b.Field = s.plan.Users()[sender], 0
			b.Receivers = without(receivers, b.Sender)
			for j, c := range row {
				if c != 0 {
					b.Terms[s.placement.SegmentName(block.Segments[j])] = c
				}
				if c > 1 && block.Field != field { // 0 and 1 mean the same in both fields
					b.Field = block.Field
				}
			}
			entry, err := json.Marshal(b)
			if err != nil {
				return nil, err
			}
			if len(out) > 1 {
				out = append(out, ',')
			}
			out = append(out, entry...)
		}
	}
	return append(out, ']'), nil
}

// String returns a line for each broadcast.
func (s *Schedule) String() string {
	var b strings.Builder
	for i, block := range s.plan.Blocks() {
		receivers := s.receivers(i)
		for sender, row := range block.Rows() {
			b.WriteString(escape.Text(s.plan.Users()[sender]) + " sends")
			separator := " "
			for j, c := range row {
				if c == 0 {
					continue
				}
				b.WriteString(separator)
				if c != 1 {
					fmt.Fprintf(&b, "%d·", c)
				}
				b.WriteString(escape.Text(s.placement.SegmentName(block.Segments[j])))
				separator = " + "
			}
			if receivers != nil {
				b.WriteString(" for " + escape.Text(prose.Join(without(receivers, s.plan.Users()[sender]), ", ")))
			}
			b.WriteByte('\n')
		}
	}
	return b.String()
}
