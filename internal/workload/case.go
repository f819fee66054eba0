package workload

import (
	"fmt"

	"example.com/quasicast/dbqt"
)

// A Case is an exchange or, if its placement has no name, a matrix product in Options.Field.
type Case struct {
	Placement Placement
	Options   dbqt.Options
}

// IsProduct reports whether the case is a matrix product.
func (c Case) IsProduct() bool { return c.Placement.Name == "" }

func (c Case) String() string {
	if c.IsProduct() {
		return fmt.Sprint("a matrix product in ", c.Options.Field)
	}
	return fmt.Sprintf("%s, by %v in %v", c.Placement.Description, c.Options.Planner, c.Options.Field)
}

// The paper's algorithm on its own example: as published, and in small blocks that send as few packets.
var (
	paperByDBQT  = Case{Paper, dbqt.Options{Planner: dbqt.Paper}}
	paperByDBQT8 = Case{Paper, dbqt.Options{Planner: dbqt.Paper, Generation: 8}}
)
