package scenario

import (
	"fmt"
	"time"
)

// plotStep spans several round trips, so that curves show trends and not bursts.
const plotStep = 500 * time.Millisecond

// A view is a trial's pair of charts: goodput and added delay over time.
type view struct {
	sheet, title string
	// reference, if set, is the outcome of a plain flow to draw behind.
	reference     *outcome
	referenceName string
}

func (v view) charts(t trial, got outcome) []Chart {
	rates := Chart{Sheet: v.sheet, Title: v.title, X: "time (s)", Y: "goodput (Mbit/s)"}
	delays := Chart{Sheet: v.sheet, Title: v.title, X: "time (s)", Y: "added delay (ms)"}
	if base := v.reference; base != nil {
		end := min(got.End, base.End)
		rates.Lines = []Line{{Name: v.referenceName, Kind: Reference, Points: curve(end, 0, base.Flows[0].plot)}}
		delays.Lines = []Line{{Name: v.referenceName, Kind: Reference, Points: curve(end, 0, base.plotDelay)}}
	}
	for i, f := range t.Flows {
		line := Line{Name: string(f.Congestion), Kind: Other, Points: curve(got.End, 0, got.Flows[i].plot)}
		switch {
		case f.Place == localNetwork:
			line.Name += ", local"
		case f.Reverse:
			line.Name += ", other way"
		case f.Subject != nil && len(t.Flows) == fairFlows:
			line.Name, line.Kind = fmt.Sprint("flow ", i+1), Subject
		case f.Subject != nil:
			line.Name, line.Kind = f.Subject.Controller, Subject
		case f.Stays:
			line.Kind = Subject
		default:
			line.Name += " rival"
		}
		rates.Lines = append(rates.Lines, line)
	}
	delays.Lines = append(delays.Lines, Line{Name: "ping", Kind: Subject, Points: curve(got.End, 0, got.plotDelay)})
	return []Chart{rates, delays}
}

// curve returns a point for each plotStep before end, except where value has no result.
func curve(end, shift time.Duration, value func(from, to time.Duration) (float64, bool)) (points []Point) {
	for t := time.Duration(0); t+plotStep <= end; t += plotStep {
		if y, ok := value(t, t+plotStep); ok {
			points = append(points, Point{(shift + t + plotStep/2).Seconds(), y})
		}
	}
	return points
}

func (p progress) plot(from, to time.Duration) (float64, bool) { return p.rate(from, to).Mbps(), true }

func (o outcome) plotDelay(from, to time.Duration) (float64, bool) {
	rtt := o.pings(from, to).Median()
	return milliseconds(rtt - o.Idle), rtt > 0
}
