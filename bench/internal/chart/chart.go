// Package chart gives the project's plots one look, and saves them as SVG.
package chart

import (
	"bytes"
	"image/color"
	"math"
	"os"
	"path/filepath"
	"strconv"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"
)

// Colours from Okabe and Ito's palette, which colour-blind readers can tell apart.
var (
	Blue   = color.RGBA{0, 114, 178, 255}
	Yellow = color.RGBA{240, 190, 90, 255}
	Green  = color.RGBA{0, 158, 115, 255}
	Red    = color.RGBA{213, 94, 0, 255}
	Grey   = color.Gray{150}
)

// Text returns the style of text of the given size.
func Text(size vg.Length) text.Style {
	return text.Style{
		Color:   color.Black,
		Font:    font.Font{Typeface: "Liberation", Variant: "Sans", Size: size},
		Handler: plot.DefaultTextHandler,
	}
}

// New returns an empty panel with a grid.
func New(title, x, y string) *plot.Plot {
	p := plot.New()
	p.Title.Text, p.X.Label.Text, p.Y.Label.Text = title, x, y
	p.Title.TextStyle.Font, p.Title.Padding = Text(11).Font, 6
	for _, axis := range []*plot.Axis{&p.X, &p.Y} {
		axis.Label.TextStyle.Font, axis.Tick.Label.Font = Text(10).Font, Text(9).Font
		axis.Label.Padding, axis.Tick.Length, axis.Tick.Marker = 4, 4, plot.TickerFunc(roundTicks)
	}
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = color.Gray{230}, color.Gray{230}
	p.Add(grid)
	return p
}

// roundTicks marks up to seven multiples of 1, 2 or 5 times a power of ten.
func roundTicks(low, high float64) (ticks []plot.Tick) {
	step := math.Pow(10, math.Floor(math.Log10((high-low)/7)))
	for _, factor := range []float64{2, 2.5, 2} {
		if (high-low)/step >= 7 {
			step *= factor
		}
	}
	for i := math.Ceil(low / step); i*step <= high; i++ {
		ticks = append(ticks, plot.Tick{Value: i * step, Label: strconv.FormatFloat(i*step, 'g', 6, 64)})
	}
	return ticks
}

// A Key is one entry of a legend.
type Key struct {
	Label  string
	Sample []plot.Thumbnailer
}

// AddCurve adds a line through some points to a panel, with a mark of the line's colour at
// each. It returns the curve's entry for a legend.
func AddCurve(panel *plot.Plot, label string, points plotter.XYs, style draw.LineStyle, mark draw.GlyphStyle) (Key, error) {
	line, marks, err := plotter.NewLinePoints(points)
	if err != nil {
		return Key{}, err
	}
	mark.Color = style.Color
	line.LineStyle, marks.GlyphStyle = style, mark
	panel.Add(line, marks)
	return Key{label, []plot.Thumbnailer{line, marks}}, nil
}

// A Figure is a grid of panels under a title and one legend.
type Figure struct {
	Title  string
	Legend []Key
	Panels [][]*plot.Plot
	Height vg.Length
}

const width, margin, headHeight = 680, 12, 54

// Save writes the figure as SVG, and makes the file's folder if need be.
func (f Figure) Save(path string) error {
	svg := vgsvg.New(width, f.Height)
	page := draw.New(svg)
	page.SetColor(color.White) // or a dark page would show through
	page.Fill(page.Path())
	page.FillText(Text(12), vg.Point{X: margin, Y: f.Height - 22}, f.Title)
	f.drawLegend(page)

	tiles := draw.Tiles{
		Rows: len(f.Panels), Cols: len(f.Panels[0]), PadX: 2 * margin, PadY: margin,
		PadTop: headHeight, PadBottom: margin, PadLeft: margin, PadRight: 2 * margin,
	}
	for i, row := range plot.Align(f.Panels, tiles, page) {
		for j, canvas := range row {
			f.Panels[i][j].Draw(canvas)
		}
	}

	var out bytes.Buffer
	if _, err := svg.WriteTo(&out); err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o777); err != nil {
		return err
	}
	// Few readers have Liberation Sans. Arial and Helvetica have the same widths.
	data := bytes.ReplaceAll(out.Bytes(), []byte("font-family:Liberation Sans"), []byte("font-family:Liberation Sans,Arial,Helvetica,sans-serif"))
	return os.WriteFile(path, data, 0o666)
}

func (f Figure) drawLegend(page draw.Canvas) {
	const sampleWidth, sampleHeight, gap = 28, 8, 6
	style := Text(10)
	at := vg.Point{X: margin, Y: f.Height - 42}
	for _, key := range f.Legend {
		box := draw.Canvas{Canvas: page.Canvas, Rectangle: vg.Rectangle{Min: at, Max: at.Add(vg.Point{X: sampleWidth, Y: sampleHeight})}}
		for _, sample := range key.Sample {
			sample.Thumbnail(&box)
		}
		at.X += sampleWidth + gap
		page.FillText(style, at, key.Label)
		at.X += style.Width(key.Label)*1.1 + 3*gap
	}
}
