package scenario

import draw "github.com/neat-go/neat/internal/lab/plot"

type (
	// A Chart is one panel of a result's plots.
	Chart = draw.Chart
	// A Line is one of its curves.
	Line = draw.Line
	// A Point is x and y.
	Point = draw.Point
	// A Kind says what a line shows.
	Kind = draw.Kind
)

// The kinds of line.
const (
	Subject   = draw.Subject
	Other     = draw.Other
	Reference = draw.Reference
)

func plot(charts []Chart) []byte { return draw.SVG(charts) }
