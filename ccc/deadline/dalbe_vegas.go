package deadline

import (
	"time"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/ccc/internal/cubic"
	"github.com/neat-go/neat/ccc/internal/tcpconst"
	"github.com/neat-go/neat/ccc/lbe"
)

var vegasParameters = []lbe.Parameter{
	{Name: "alpha_segments", Default: 15, Min: 1, Max: 1000},
	{Name: "alpha_max_segments", Default: 100, Min: 1, Max: 100000},
	{Name: "ratio_increase", Default: 0.1, Min: 0.001, Max: 1},
	{Name: "rival_reduction", Default: 0.2, Min: 0.05, Max: 1},
}

const (
	// vegasReduction is the part of the window that a loss takes.
	vegasReduction = 0.5
	// The window grows only while it is within these multiples of what is in use.
	vegasLead, vegasSlowStartLead = 1.5, 3
	// skipsBelow is a multiple of an ordinary flow's mean window. Its peaks are at
	// 4/3, and the mean is known only from a few losses.
	skipsBelow = 1.6
)

// A vegas is the delay-based algorithm of the paper's Figure 7.
type vegas struct {
	alphaBase, alphaMax float64
	ratio               priceRatio
	skips               credit

	cwnd      float64 // segments
	segment   float64 // bytes
	avoiding  bool    // slow start is over
	holding   bool    // in every other round of slow start, to see its effect
	began     time.Duration
	lowest    time.Duration // of the round, which no delayed ACK has raised
	delivered float64       // segments in the round
}

func newVegas(p lbe.Params) algorithm {
	return &vegas{
		alphaBase: p["alpha_segments"], alphaMax: p["alpha_max_segments"], cwnd: tcpconst.InitialWindow,
		ratio: priceRatio{value: 1, increase: p["ratio_increase"], rivalReduction: p["rival_reduction"]},
	}
}

func (c *vegas) endPeriod() { c.ratio.update() }

// weightFor is τζ/(φα): Vegas's rate is what it keeps queued over the queueing delay.
func (c *vegas) weightFor(rate float64, path *meter) float64 {
	const minDelay = 1e-4 // seconds; a late flow needs its weight without a queue too
	delay := max(path.period.rtt()-path.base.Seconds(), minDelay)
	return delay * rate / path.segment / (c.ratio.value * c.alphaBase)
}

func (c *vegas) update(s ccc.Sample, path *meter, weight float64) ccc.Bytes {
	if c.segment != 0 && c.segment != path.segment {
		c.cwnd *= c.segment / path.segment // the same bytes
	}
	c.segment = path.segment
	c.lowest, c.delivered = lower(c.lowest, s.RTT), c.delivered+float64(s.Delivered)/c.segment

	mu := weight * c.ratio.value // (26)
	if path.congested {
		c.ratio.losses++
		if weight < 1 || !c.skipsLoss(mu, path) {
			c.cwnd *= 1 - vegasReduction
		}
		c.avoiding = true
	}
	switch {
	case s.TimedOut:
		c.cwnd, c.avoiding = tcpconst.MinWindow, false
	case path.resumed && !s.Lost: // RFC 2861
		c.cwnd, c.avoiding = min(c.cwnd, tcpconst.InitialWindow), false
	case s.At-c.began < path.rtt || c.lowest == 0:
		return c.window()
	case s.At >= path.recoveredAt:
		c.endRound(s.At-c.began, path, min(max(mu*c.alphaBase, 1), c.alphaMax)) // (28)
	}
	c.began, c.lowest, c.delivered = s.At, 0, 0
	return c.window()
}

// skipsLoss reports whether a flow at full weight should ignore a loss. Vegas grows faster
// than Cubic does at a small window, so it ignores none once its window is well above an
// ordinary flow's.
func (c *vegas) skipsLoss(mu float64, path *meter) bool {
	return c.cwnd < skipsBelow*cubic.Ordinary(1/path.losses.price(), path.rtt) && c.skips.draw(max(1-1/mu, 0))
}

func (c *vegas) window() ccc.Bytes {
	c.cwnd = max(c.cwnd, tcpconst.MinWindow)
	return ccc.Bytes(c.cwnd * c.segment)
}

// endRound keeps from alpha to alpha+1 segments in the queue.
func (c *vegas) endRound(length time.Duration, path *meter, alpha float64) {
	queued := c.cwnd * float64(c.lowest-path.base) / float64(c.lowest)
	used := c.delivered * float64(path.rtt) / float64(length)
	grow := func(by, lead float64) { c.cwnd = max(c.cwnd, min(c.cwnd+by, lead*used+2*spareSegments)) }
	switch {
	case !c.avoiding && queued > alpha:
		c.cwnd, c.avoiding = c.cwnd-queued+alpha, true
	case !c.avoiding:
		if c.holding = !c.holding; !c.holding {
			grow(c.cwnd, vegasSlowStartLead)
		}
	case queued > alpha+1:
		c.ratio.reductions += 1 / c.cwnd
		c.cwnd--
	case queued < alpha:
		grow(1, vegasLead)
	}
}

// A priceRatio is φ (25): the part of its window that Vegas is told to give up,
// over what a loss-based rival would for the same signals.
type priceRatio struct {
	value          float64
	increase       float64 // lφ
	rivalReduction float64

	losses     float64
	reductions float64 // for delay, each as a part of the window
}

func (r *priceRatio) update() {
	if r.losses > 0 { // or else go on counting
		measured := (r.reductions + vegasReduction*r.losses) / (r.rivalReduction * r.losses)
		r.losses, r.reductions = 0, 0
		r.value = limitIncrease(r.value, measured, r.increase)
	}
}
