package deadline

import (
	"math"
	"slices"
	"time"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/ccc/lbe"
)

// The dalbe variants are from "A Framework for Less than Best Effort Congestion
// Control with Soft Deadlines" by Hayes, Ros, Petlund and Ahmed. Numbers in
// brackets are its equations. docs/da-lbe.md lists where we depart from it.
var dalbeVariants = slices.Concat(
	dalbePair("phantom", phantomParameters, newPhantom),
	dalbePair("beta", nil, newBeta),
	dalbePair("vegas", vegasParameters, newVegas),
)

// Our own choices.
const (
	// minWeight replaces a weight of zero, which would make the price infinite.
	minWeight = 1e-4

	// A transfer has as many periods as the transfer in the paper's Table I, if each is long
	// enough to show the effect of its weight.
	periodsPerSpan = 130
	minPeriod      = 200 * time.Millisecond
	minRounds      = 4

	// A target that falls at once to this fraction of its value belongs to a new goal.
	relaxedShare = 0.75
)

// An algorithm is an ordinary congestion control that sees its price of congestion divided by
// a weight.
type algorithm interface {
	update(s ccc.Sample, path *meter, weight float64) ccc.Bytes
	// endPeriod comes before the weight changes.
	endPeriod()
	// weightFor is the algorithm's model: it returns the weight for a rate in bytes per
	// second.
	weightFor(rate float64, path *meter) float64
}

// dalbePair returns an algorithm's two variants, one for each kind of control.
func dalbePair(name string, own []lbe.Parameter, newAlgorithm func(lbe.Params) algorithm) []variant {
	with := func(kind string, tuning []lbe.Parameter, newControl func(lbe.Params) control) variant {
		return variant{
			name: "dalbe-" + name + "-" + kind,
			parameters: slices.Concat(weightBounds(0.01), []lbe.Parameter{
				{Name: "period_s", Default: paperPeriod, Min: minPeriod.Seconds(), Max: 600},
			}, tuning, own),
			build: func(p lbe.Params, _ ccc.Signals) (Controller, error) {
				least := max(p[weightMin], minWeight)
				return &dalbe{
					algorithm: newAlgorithm(p), control: newControl(p),
					weight:    weight{value: least, least: least, most: p[weightMax], increase: p[weightIncrease]},
					maxPeriod: time.Duration(p["period_s"] * float64(time.Second)),
				}, nil
			},
		}
	}
	return []variant{with("pid", pidParameters, newPID), with("mbc", mbcParameters, newMBC)}
}

// A dalbe sets its algorithm's weight once in each period.
type dalbe struct {
	plan
	algorithm algorithm
	control   control
	weight    weight
	maxPeriod time.Duration // Tw

	path   meter
	window ccc.Bytes
	rate   float64 // of the last period in which the window was in use
}

// target is ζ (6), in bytes per second.
func (c *dalbe) target(at time.Duration) float64 { return c.rateFor(at, c.Due) }

// Aim sets the goal. If the goal is much easier than before, Aim lowers the weight at once,
// which the control would take many periods to do.
func (c *dalbe) Aim(goal Goal) {
	before := c.target(c.last)
	c.plan.Aim(goal)
	if after := c.target(c.last); after < relaxedShare*before {
		if after < c.rate {
			c.weight.set(c.weight.value * after / c.rate)
		}
		c.control.forget(c.weight.value)
		c.path.beginPeriod()
	}
}

func (c *dalbe) Update(s ccc.Sample) ccc.Bytes {
	c.advance(s, c.target(c.last))
	c.path.add(&s, c.window)
	if c.path.period.length >= c.period() {
		c.endPeriod()
	}
	c.window = c.algorithm.update(s, &c.path, c.weight.value)
	return c.window
}

func (c *dalbe) period() time.Duration {
	return max(min(c.span()/periodsPerSpan, c.maxPeriod), minPeriod, minRounds*c.path.rtt)
}

func (c *dalbe) endPeriod() {
	defer c.path.beginPeriod()
	c.algorithm.endPeriod()
	rate, target := c.path.period.rate(), c.target(c.last)
	if !c.path.period.usedWindow() && rate < target {
		c.control.forget(c.weight.value) // no weight would have helped
		return
	}
	c.rate = rate
	c.control.adjust(&c.weight, reading{rate: rate, target: target, modelled: c.algorithm.weightFor(target, &c.path)})
}

func (c *dalbe) Outlook(at time.Duration) Outlook {
	return c.outlook(at, c.Due, c.target(max(at, c.last)), c.weight.value)
}

// A credit turns probabilities into events without a random number: an event is due whenever
// the probabilities add up to 1.
type credit float64

func (c *credit) draw(chance float64) bool {
	whole, rest := math.Modf(float64(*c) + chance)
	*c = credit(rest)
	return whole > 0
}
