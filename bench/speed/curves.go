package main

import (
	"fmt"
	"image/color"
	"strconv"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg/draw"

	"example.com/quasicast/bench/internal/chart"
)

// curves plot some columns of a table against the number in each row's name,
// on logarithmic axes.
type curves struct {
	title, y string
	x        string // the key of that number
	lines    []curve
}

type curve struct {
	column int // an index of the table's columns
	label  string
}

func (c *curves) draw(t table, all *results, path string) error {
	panel := chart.New("", c.x, c.y)
	page := chart.Figure{Title: c.title, Panels: [][]*plot.Plot{{panel}}, Height: 340}
	var marks plot.ConstantTicks
	for _, r := range all.rows {
		x, err := strconv.ParseFloat(r.parts[c.x], 64)
		if err != nil {
			return fmt.Errorf("table %s: %w", t.name, err)
		}
		marks = append(marks, plot.Tick{Value: x, Label: r.parts[c.x]})
	}
	colours := []color.Color{chart.Blue, chart.Green, chart.Red, chart.Grey, chart.Yellow}
	for i, curve := range c.lines {
		var points plotter.XYs
		for k, r := range all.rows {
			if y := t.columns[curve.column].value(r); y > 0 {
				points = append(points, plotter.XY{X: marks[k].Value, Y: y})
			}
		}
		style := draw.LineStyle{Color: colours[i%len(colours)], Width: 1.5}
		key, err := chart.AddCurve(panel, curve.label, points, style, draw.GlyphStyle{Radius: 2.5, Shape: draw.CircleGlyph{}})
		if err != nil {
			return err
		}
		page.Legend = append(page.Legend, key)
	}
	panel.X.Scale, panel.X.Tick.Marker = plot.LogScale{}, marks
	panel.Y.Scale, panel.Y.Tick.Marker = plot.LogScale{}, plot.LogTicks{Prec: -1}
	panel.Y.Min, panel.Y.Max = panel.Y.Min/1.2, panel.Y.Max*1.2
	return page.Save(path)
}
