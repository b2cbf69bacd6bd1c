package scenario

import draw "github.com/neat-go/neat/internal/plot"

// The parts of a result's plots.
type (
	Chart = draw.Chart
	Line  = draw.Line
	Point = draw.Point
	Kind  = draw.Kind
)

// The kinds of line.
const (
	Subject   = draw.Subject
	Other     = draw.Other
	Reference = draw.Reference
)

func plot(charts []Chart) []byte { return draw.SVG(charts) }
