package progress

import (
	"fmt"
	"strings"
)

// A name or a gauge that is narrower than this is useless.
const (
	minName  = 10
	minGauge = 10
)

// line describes a transfer in at most room columns. When room is short the
// gauge goes first, then the end of the name, then figures from the right.
func line(s State, rate BitRate, outlook Outlook, room int) string {
	name, fields := Printable(s.Name), figures(s, rate, outlook)
	for len(fields) > 1 && min(Columns(name), minName)+len(strings.Join(fields, "")) > room {
		fields = fields[:len(fields)-1]
	}
	right := strings.Join(fields, "")
	left := Clip(name, room-len(right))
	if spare := room - Columns(left) - len(right) - len(" []"); spare >= minGauge && s.Total != Unknown {
		full := int(s.fraction() * float64(spare))
		left += " [" + strings.Repeat("=", full) + strings.Repeat(" ", spare-full) + "]"
	}
	return Clip(left+right, room)
}

// figures returns the numeric fields of a line. They have fixed widths, so that the line does
// not jump about.
func figures(s State, rate BitRate, outlook Outlook) []string {
	speed := fmt.Sprintf("  %11v", rate)
	fields := []string{fmt.Sprintf("  %8v", s.Done), speed}
	if s.Total != Unknown {
		fields = []string{fmt.Sprintf(" %3d%%", int(100*s.fraction())), fmt.Sprintf("  %8v of %v", s.Done, s.Total), speed}
	}
	switch {
	case !outlook.Deadline.IsZero():
		return append(fields, outlook.figure())
	case s.Total == Unknown:
		return fields
	}
	eta := "--"
	if s.Done >= s.Total {
		eta = remaining(0)
	} else if rate > 0 {
		eta = remaining(float64(s.Total-s.Done) * 8 / float64(rate))
	}
	return append(fields, fmt.Sprintf("  ETA %-6s", eta))
}

func (s State) fraction() float64 {
	if s.Done >= s.Total {
		return 1
	}
	return float64(max(s.Done, 0)) / float64(s.Total)
}
