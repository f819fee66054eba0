package main

import (
	"image/color"
	"slices"
	"strconv"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"example.com/quasicast/bench/internal/chart"
)

// Curves often coincide, so each differs from its neighbours in width, dashes and marks:
// the optimum is a broad band, in which our plan's thin line lies.
var curves = [methods]struct {
	label string
	line  draw.LineStyle
	mark  draw.GlyphDrawer
	size  vg.Length
}{
	bound:     {"min-cut bound", draw.LineStyle{Color: chart.Green, Width: 1.2, Dashes: []vg.Length{5, 3}}, draw.SquareGlyph{}, 4.5},
	optimum:   {"optimum", draw.LineStyle{Color: chart.Yellow, Width: 5}, nil, 0},
	ourPlan:   {"our plan", draw.LineStyle{Color: chart.Blue, Width: 1.2}, draw.CircleGlyph{}, 2},
	paperPlan: {"DBQT", draw.LineStyle{Color: chart.Red, Width: 1.2}, draw.CrossGlyph{}, 4},
	uncoded:   {"uncoded", draw.LineStyle{Color: color.Black, Width: 1.2, Dashes: []vg.Length{1.2, 2.5}}, nil, 0},
}

func (e experiment) draw(results [][]counts, path string) (err error) {
	figure := chart.Figure{Title: e.title, Legend: make([]chart.Key, methods), Height: 170 + 150*vg.Length(len(e.views))}
	for _, v := range e.views {
		var row []*plot.Plot
		for i, s := range e.series {
			panel := e.panel(s.title, v.label)
			for _, method := range e.shown() {
				points := make(plotter.XYs, len(e.xs))
				for j, x := range e.xs {
					points[j] = plotter.XY{X: float64(x), Y: v.y(results[i][j], method)}
				}
				c := curves[method]
				figure.Legend[method], err = chart.AddCurve(panel, e.label(method), points, c.line, draw.GlyphStyle{Radius: c.size, Shape: c.mark})
				if err != nil {
					return err
				}
			}
			panel.Y.Min, panel.Y.Max = 0, 1.05*panel.Y.Max
			row = append(row, panel)
		}
		figure.Panels = append(figure.Panels, row)
	}
	figure.Legend = slices.DeleteFunc(figure.Legend, func(k chart.Key) bool { return k.Sample == nil })
	return figure.Save(path)
}

func (e experiment) panel(title, yLabel string) *plot.Plot {
	panel := chart.New(title, e.xLabel, yLabel)
	var ticks plot.ConstantTicks
	for _, x := range e.xs {
		ticks = append(ticks, plot.Tick{Value: float64(x), Label: strconv.Itoa(x)})
	}
	panel.X.Tick.Marker = ticks
	if e.logX {
		panel.X.Scale = plot.LogScale{}
	}
	return panel
}
