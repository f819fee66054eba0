package hypergraph

import (
	"bufio"
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode/utf8"
)

// WriteDOT draws the placement in Graphviz's language. A user is an ellipse. A group of
// two users is a line between them, and any other is a box with a line to each user;
// both are labelled with their number of segments. Groups that are not edges of the
// hypergraph are dashed.
func (p *Placement) WriteDOT(w io.Writer) error {
	out := bufio.NewWriter(w)
	fmt.Fprintln(out, "graph placement {")
	for v, name := range p.users {
		fmt.Fprintf(out, "\tu%d [label=%s];\n", v, dotString(name))
	}
	for i, g := range p.groups {
		style := "solid"
		if !p.isEdge(g) {
			style = "dashed"
		}
		if len(g.Users) == 2 {
			fmt.Fprintf(out, "\tu%d -- u%d [label=%d, style=%s];\n", g.Users[0], g.Users[1], g.Weight(), style)
			continue
		}
		fmt.Fprintf(out, "\tg%d [label=%d, style=%s, shape=box, width=0.3, height=0.3];\n", i, g.Weight(), style)
		for _, v := range g.Users {
			fmt.Fprintf(out, "\tg%d -- u%d [style=%s];\n", i, v, style)
		}
	}
	fmt.Fprintln(out, "}")
	if err := out.Flush(); err != nil {
		return fmt.Errorf("hypergraph: writing DOT: %w", err)
	}
	return nil
}

// Inside a label Graphviz acts on backslashes and on HTML entities.
var dotEscapes = strings.NewReplacer(`\`, `\\`, `"`, `\"`, `&`, `&amp;`)

// dotString quotes text so that Graphviz shows it as it is, with Go's escapes for what
// cannot be printed. Long text goes in pieces, as Graphviz limits the length of each.
func dotString(text string) string {
	var out strings.Builder
	out.WriteByte('"')
	for count := 1; text != ""; count++ {
		r, size := utf8.DecodeRuneInString(text)
		shown := text[:size]
		if r == utf8.RuneError || !strconv.IsGraphic(r) {
			shown = strings.Trim(strconv.QuoteToASCII(shown), `"`)
		}
		out.WriteString(dotEscapes.Replace(shown))
		if text = text[size:]; count%1000 == 0 {
			out.WriteString(`" + "`)
		}
	}
	out.WriteByte('"')
	return out.String()
}
