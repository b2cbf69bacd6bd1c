package deadline

import (
	"cmp"
	"math"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/ccc/internal/cubic"
	"github.com/neat-go/neat/ccc/lbe"
)

// lossBased is what the two algorithms of the paper's Figure 3 share.
type lossBased struct{ cubic cubic.Cubic }

func (*lossBased) endPeriod() {}

// weightFor is q/q̂ of (14). Cubic grows at least as Reno does, so at a small
// window it takes Reno's higher price to hold it.
func (*lossBased) weightFor(rate float64, path *meter) float64 {
	const b = 1 - cubic.Beta
	window := rate * path.period.rtt() / path.segment
	asCubic := cmp.Or(path.base, path.rtt).Seconds() * math.Cbrt(cubic.C*(4-b)/(4*b)) / math.Pow(window, 4.0/3)
	asReno := 1.5 / (window * window)
	// Before its first loss a flow knows only that the price is at most this.
	price := cmp.Or(path.losses.price(), 1/max(path.losses.open.segments, 1))
	return price / max(asCubic, asReno)
}

var phantomParameters = []lbe.Parameter{
	{Name: "quiet_intervals", Default: 3, Min: 1, Max: 100},
	{Name: "initial_chance", Default: 0.25, Min: 0, Max: 1},
}

// A phantom adds congestion signals of its own to the real ones.
type phantom struct {
	lossBased
	quietIntervals float64 // v
	initialChance  float64 // for each segment of the first period
	due            credit
}

func newPhantom(p lbe.Params) algorithm {
	return &phantom{quietIntervals: p["quiet_intervals"], initialChance: p["initial_chance"]}
}

func (c *phantom) endPeriod() { c.initialChance = 0 }

func (c *phantom) update(s ccc.Sample, path *meter, weight float64) ccc.Bytes {
	var chance float64
	switch {
	case c.initialChance > 0 && weight < 1:
		chance = c.initialChance
	case !path.losses.quietFor(c.quietIntervals):
		chance = min(path.losses.price()*(1/weight-1), 1)
	}
	if c.due.draw(chance * float64(s.Delivered) / path.segment) {
		s.Lost = true
	}
	return c.cubic.Update(s)
}

// A beta backs off further at each real signal.
type beta struct{ lossBased }

func newBeta(lbe.Params) algorithm { return new(beta) }

func (c *beta) update(s ccc.Sample, _ *meter, weight float64) ccc.Bytes {
	c.cubic.Backoff = cubic.Beta * weight
	return c.cubic.Update(s)
}
