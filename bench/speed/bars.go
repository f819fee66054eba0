package main

import (
	"image/color"
	"slices"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"example.com/quasicast/bench/internal/chart"
)

// bars plot a table with a line for each row: on the left our rate and a peer's, and on
// the right a score, in red where it is below a threshold.
type bars struct {
	title, rateLabel, scoreLabel string
	ours, peer, score            int // indexes of the table's columns
	threshold                    float64
	loss                         string // what red means
}

const barWidth = 11

func (b *bars) draw(t table, all *results, path string) error {
	rows := slices.Clone(all.rows)
	slices.Reverse(rows) // the y axis runs upwards
	var names []string
	var ours, peer, wins, losses plotter.Values
	var scores plotter.XYLabels
	for i, r := range rows {
		names = append(names, strings.Join(all.labels(r), ", "))
		ours, peer = append(ours, t.columns[b.ours].value(r)), append(peer, t.columns[b.peer].value(r))
		score := t.columns[b.score].value(r)
		if score < b.threshold {
			wins, losses = append(wins, 0), append(losses, score)
		} else {
			wins, losses = append(wins, score), append(losses, 0)
		}
		scores.XYs = append(scores.XYs, plotter.XY{X: max(score, b.threshold), Y: float64(i)})
		scores.Labels = append(scores.Labels, t.columns[b.score].text(score))
	}

	left, right := chart.New("", b.rateLabel, ""), chart.New("", b.scoreLabel, "")
	page := chart.Figure{
		Title:  b.title,
		Panels: [][]*plot.Plot{{left, right}},
		Height: 120 + 3*barWidth*vg.Length(len(rows)),
	}
	for _, set := range []struct {
		panel         *plot.Plot
		label         string
		values        plotter.Values
		colour        color.Color
		width, offset vg.Length
	}{
		{left, t.columns[b.ours].heading, ours, chart.Blue, 1, 0.5},
		{left, t.columns[b.peer].heading, peer, chart.Grey, 1, -0.5},
		{right, "", wins, chart.Green, 2, 0},
		{right, b.loss, losses, chart.Red, 2, 0},
	} {
		drawn, err := plotter.NewBarChart(set.values, set.width*barWidth)
		if err != nil {
			return err
		}
		drawn.Horizontal, drawn.Color, drawn.Offset, drawn.LineStyle.Width = true, set.colour, set.offset*barWidth, 0
		set.panel.Add(drawn)
		if set.label != "" {
			page.Legend = append(page.Legend, chart.Key{Label: set.label, Sample: []plot.Thumbnailer{drawn}})
		}
	}
	if err := b.annotate(right, scores, losses); err != nil {
		return err
	}
	left.NominalY(names...)
	left.Y.Padding = 20 // room for a wider font than was measured
	right.NominalY(make([]string, len(names))...)
	for _, panel := range page.Panels[0] {
		panel.X.Max *= 1.05
		panel.Y.Min, panel.Y.Max = -0.5, float64(len(rows))-0.5
	}
	return page.Save(path)
}

// annotate adds a dashed line at the threshold, and the scores as text.
func (b *bars) annotate(panel *plot.Plot, scores plotter.XYLabels, losses plotter.Values) error {
	line, err := plotter.NewLine(plotter.XYs{{X: b.threshold, Y: -0.5}, {X: b.threshold, Y: float64(len(scores.XYs)) - 0.5}})
	if err != nil {
		return err
	}
	line.Dashes = []vg.Length{3, 2}
	labels, err := plotter.NewLabels(scores)
	if err != nil {
		return err
	}
	labels.Offset.X = 4
	for i := range labels.TextStyle {
		labels.TextStyle[i] = chart.Text(9)
		labels.TextStyle[i].YAlign = draw.YCenter
		if losses[i] != 0 {
			labels.TextStyle[i].Color = chart.Red
		}
	}
	panel.Add(line, labels)
	return nil
}
