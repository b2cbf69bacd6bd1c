package cubic

import (
	"math"
	"time"
)

// A rise of the RTT by more than the factor maxRise in one round trip is caused by the link,
// and not by this flow.
const maxRise = 1.15

// A flightEstimator estimates how many segments all flows together have in flight. On a full
// link the RTT is proportional to that total, so the total follows from how far this flow's
// slow start has raised the RTT.
type flightEstimator struct {
	trough, peak, last time.Duration
	usedAtTrough       float64 // our own segments
	total              float64
}

// add takes the RTT of each round trip of slow start, and the segments delivered in it.
func (c *flightEstimator) add(rtt time.Duration, used float64) {
	if rtt == 0 {
		return
	}
	jumped := float64(rtt) > maxRise*float64(c.last)
	switch c.last = rtt; {
	case jumped || rtt < c.trough || float64(rtt) < 0.9*float64(c.peak): // or a rival has backed off
		c.trough, c.peak, c.usedAtTrough = rtt, rtt, used
	case float64(rtt) > 1.02*float64(c.peak):
		// Small changes would give mostly noise.
		if c.peak = rtt; float64(c.trough) < 0.9*float64(rtt) && used > 1.3*c.usedAtTrough {
			c.total = max(c.total, (used-c.usedAtTrough)/(1-float64(c.trough)/float64(rtt)))
		}
	}
}

// segments returns the estimate, or infinity until there is one.
func (c *flightEstimator) segments() float64 {
	if c.total == 0 {
		return math.Inf(1)
	}
	return c.total
}
