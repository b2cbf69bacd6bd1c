package main

import (
	"math"
	"time"

	"github.com/neat-go/neat/internal/sim"
)

// An outcome is a trial that has run. A figure is NaN if the transfer had
// finished before the time that it concerns.
type outcome struct {
	experiment
	trial
	flow       *sim.Flow
	rivalFlows []*sim.Flow
}

// stopped is when the transfer finished, or else the end of the experiment.
func (o outcome) stopped() time.Duration {
	if at, ok := o.flow.Finished(); ok {
		return at
	}
	return o.end
}

// mbps is the mean goodput in some spans of equal length.
func (o outcome) mbps(spans ...span) float64 {
	var sum, n float64
	for _, s := range spans {
		if s.to <= o.stopped() {
			sum, n = sum+float64(o.flow.Goodput(s.from, s.to)/sim.Mbps), n+1
		}
	}
	if n == 0 {
		return math.NaN()
	}
	return sum / n
}

func (o outcome) inGap() float64 {
	gap := o.gap
	if end := o.stopped(); end > gap.from { // it may end there
		gap.to = min(gap.to, end)
	}
	return o.mbps(gap)
}

// beforeGap is the goodput beside the two rivals that leave the gap.
func (o outcome) beforeGap() float64 { return o.mbps(span{o.rivals[2].from, o.gap.from}) }

// afterJoins is the goodput just after a rival has joined others.
func (o outcome) afterJoins() float64 {
	var spans []span
	for _, i := range []int{2, 4, 5} {
		spans = append(spans, span{o.rivals[i].from, o.rivals[i].from + o.end/40})
	}
	return o.mbps(spans...)
}

// share is the transfer's goodput beside rivals, divided by that of the average rival
// in the same time. A fair share is 1.
func (o outcome) share() float64 {
	var own, average float64
	for at := o.transfer.from; at+time.Second <= o.stopped(); at += time.Second {
		if sum, n := o.rivalry(span{at, at + time.Second}); n > 0 {
			own, average = own+o.mbps(span{at, at + time.Second}), average+sum/float64(n)
		}
	}
	return own / average
}

// rivalry is the goodput of all rivals in Mbit/s, and how many ran in s.
func (o outcome) rivalry(s span) (sum float64, n int) {
	for i, r := range o.rivals {
		if r.from < s.to && s.from < r.to {
			sum, n = sum+float64(o.rivalFlows[i].Goodput(s.from, s.to)/sim.Mbps), n+1
		}
	}
	return sum, n
}
