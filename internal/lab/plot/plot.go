// Package plot draws line charts as SVG, for the lab and the simulator.
package plot

import (
	"bytes"
	"fmt"
	"html"
	"math"
)

// A Chart is one panel of a plot.
type Chart struct {
	// Sheet, if set, names the plot file for this chart, in a run that writes several.
	Sheet string `json:"sheet,omitempty"`
	Title string `json:"title"`
	X     string `json:"x"`
	Y     string `json:"y"`
	Lines []Line `json:"lines"`
}

// A Line is one curve of a chart.
type Line struct {
	Name   string  `json:"name"`
	Kind   Kind    `json:"kind"`
	Points []Point `json:"points"`
}

// A Point is x and y.
type Point [2]float64

// A Kind says what a line shows, which decides how it looks.
type Kind string

// The kinds.
const (
	Subject   Kind = "subject"   // NEAT
	Other     Kind = "other"     // what NEAT competes with
	Reference Kind = "reference" // a baseline
)

// colour returns the colour of the nth line of this kind in a chart. The colours stay
// distinct for colour-blind readers.
func (k Kind) colour(n int) string {
	switch k {
	case Subject:
		return [...]string{"#0b6fb8", "#009e73", "#cc79a7", "#222222"}[n%4]
	case Other:
		return [...]string{"#e07b00", "#8c510a"}[n%2]
	default:
		return "#808080"
	}
}

func (k Kind) stroke(n int) string {
	if k == Reference {
		return fmt.Sprintf(`stroke=%q stroke-width="1.5" stroke-dasharray="5 3"`, k.colour(n))
	}
	return fmt.Sprintf(`stroke=%q stroke-width="2"`, k.colour(n))
}

// The layout, in pixels.
const (
	columns                 = 2
	panelWidth, panelHeight = 520, 260
	left, right             = 60.0, panelWidth - 20.0
	top, bottom             = 56.0, panelHeight - 46.0
	legendY                 = 40
	letterWidth             = 6.5 // a generous average, since SVG cannot measure text
	// Lines with no more points than this have each one marked.
	fewPoints = 10
)

type canvas struct{ bytes.Buffer }

func (c *canvas) put(format string, args ...any) { fmt.Fprintf(&c.Buffer, format+"\n", args...) }

func (c *canvas) text(x, y float64, attributes, text string) {
	c.put(`<text x="%.1f" y="%.1f" %s>%s</text>`, x, y, attributes, html.EscapeString(text))
}

// SVG draws the charts as one image.
func SVG(charts []Chart) []byte {
	width, height := min(len(charts), columns)*panelWidth, (len(charts)+columns-1)/columns*panelHeight
	var c canvas
	c.put(`<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d" `+
		`font-family="sans-serif" font-size="12" fill="#222">`, width, height)
	c.put(`<rect width="100%%" height="100%%" fill="white"/>`)
	for i, chart := range charts {
		c.put(`<g transform="translate(%d %d)">`, i%columns*panelWidth, i/columns*panelHeight)
		c.chart(chart)
		c.put(`</g>`)
	}
	c.put(`</svg>`)
	return c.Bytes()
}

func (c *canvas) chart(chart Chart) {
	var highest Point
	for _, line := range chart.Lines {
		for _, p := range line.Points {
			highest = Point{max(highest[0], p[0]), max(highest[1], p[1])}
		}
	}
	x, y := newAxis(highest[0], 8, left, right), newAxis(highest[1], 5, bottom, top)

	const centred = `text-anchor="middle"`
	c.text(left, 20, `font-weight="bold" font-size="13"`, chart.Title)
	c.text((left+right)/2, bottom+34, centred, chart.X)
	c.text(-(top+bottom)/2, 18, centred+` transform="rotate(-90)"`, chart.Y)
	for _, v := range x.ticks() {
		c.put(`<path d="M%.1f %g v4" stroke="#888"/>`, x.pixel(v), bottom)
		c.text(x.pixel(v), bottom+17, centred, fmt.Sprintf("%.6g", v))
	}
	for _, v := range y.ticks() {
		c.put(`<path d="M%g %.1f H%g" stroke="#e2e2e2"/>`, left, y.pixel(v), right)
		c.text(left-6, y.pixel(v)+4, `text-anchor="end"`, fmt.Sprintf("%.6g", v))
	}

	legendX, drawn := left, map[Kind]int{}
	for _, line := range chart.Lines {
		n := drawn[line.Kind]
		drawn[line.Kind]++
		c.put(`<path d="M%.1f %d h21" %s/>`, legendX, legendY-4, line.Kind.stroke(n))
		c.text(legendX+26, legendY, "", line.Name)
		legendX += 44 + letterWidth*float64(len(line.Name))
		c.line(line, n, x, y)
	}
}

func (c *canvas) line(line Line, n int, x, y axis) {
	var points []byte
	for _, p := range line.Points {
		px, py := x.pixel(p[0]), y.pixel(p[1])
		points = fmt.Appendf(points, "%.1f,%.1f ", px, py)
		if len(line.Points) <= fewPoints {
			c.put(`<circle cx="%.1f" cy="%.1f" r="3" fill=%q/>`, px, py, line.Kind.colour(n))
		}
	}
	c.put(`<polyline points="%s" fill="none" stroke-linejoin="round" %s/>`, bytes.TrimSpace(points), line.Kind.stroke(n))
}

// An axis runs from zero to a whole number of round steps.
type axis struct {
	step     float64
	steps    int
	from, to float64 // in pixels
}

func newAxis(highest float64, maxSteps int, from, to float64) axis {
	highest = max(highest, 1)
	rough := highest / float64(maxSteps)
	power := math.Pow(10, math.Floor(math.Log10(rough)))
	step := 10 * power
	for _, factor := range []float64{5, 2, 1} {
		if factor*power >= rough {
			step = factor * power
		}
	}
	return axis{step, int(math.Ceil(highest / step)), from, to}
}

func (a axis) ticks() []float64 {
	ticks := make([]float64, a.steps+1)
	for i := range ticks {
		ticks[i] = float64(i) * a.step
	}
	return ticks
}

// pixel draws a negative value, which is only ever noise around zero, as zero.
func (a axis) pixel(v float64) float64 {
	return a.from + (a.to-a.from)*max(v, 0)/(a.step*float64(a.steps))
}
