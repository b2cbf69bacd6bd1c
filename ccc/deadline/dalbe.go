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
	// leastWeight stands in for zero, which would be an endless price.
	leastWeight = 1e-4

	// A transfer has as many periods as that of Table I, if each is long enough
	// to show the effect of its weight.
	periodsPerSpan = 130
	leastPeriod    = 200 * time.Millisecond
	leastRounds    = 4

	// A target that falls to this part of itself at once belongs to a new goal.
	relaxedShare = 0.75
)

// A carrier is an ordinary algorithm that sees its price of congestion divided by
// a weight.
type carrier interface {
	update(s ccc.Sample, path *meter, weight float64) ccc.Bytes
	// endPeriod comes before the weight changes.
	endPeriod()
	// weightFor is the carrier's model: the weight for so many bytes per second.
	weightFor(rate float64, path *meter) float64
}

// dalbePair returns a carrier's variants with each kind of control.
func dalbePair(name string, own []lbe.Parameter, newCarrier func(lbe.Params) carrier) []variant {
	with := func(kind string, tuning []lbe.Parameter, newControl func(lbe.Params) control) variant {
		return variant{
			name: "dalbe-" + name + "-" + kind,
			parameters: slices.Concat([]lbe.Parameter{
				{Name: weightMin, Default: 0.01, Min: 0, Max: 1},
				{Name: weightMax, Default: 1, Min: 0.01, Max: 1},
				{Name: "period_s", Default: paperPeriod, Min: leastPeriod.Seconds(), Max: 600},
			}, tuning, own),
			build: func(p lbe.Params, _ ccc.Signals) (Controller, error) {
				least := max(p[weightMin], leastWeight)
				return &dalbe{
					carrier: newCarrier(p), control: newControl(p),
					weight:        weight{value: least, least: least, most: p[weightMax], increase: p[weightIncrease]},
					longestPeriod: time.Duration(p["period_s"] * float64(time.Second)),
				}, nil
			},
		}
	}
	return []variant{with("pid", pidParameters, newPID), with("mbc", mbcParameters, newMBC)}
}

// A dalbe sets its carrier's weight once in each period.
type dalbe struct {
	plan
	carrier       carrier
	control       control
	weight        weight
	longestPeriod time.Duration // Tw

	path   meter
	window ccc.Bytes
	rate   float64 // of the last period in which the window was in use
}

// target is ζ (6), in bytes per second.
func (c *dalbe) target(at time.Duration) float64 { return c.rateFor(at, c.Due) }

// Aim drops at once what was built up for a harder goal. A control would take
// many periods to work that off.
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
	c.window = c.carrier.update(s, &c.path, c.weight.value)
	return c.window
}

func (c *dalbe) period() time.Duration {
	return max(min(c.span()/periodsPerSpan, c.longestPeriod), leastPeriod, leastRounds*c.path.rtt)
}

func (c *dalbe) endPeriod() {
	defer c.path.beginPeriod()
	c.carrier.endPeriod()
	rate, target := c.path.period.rate(), c.target(c.last)
	if !c.path.period.usedWindow() && rate < target {
		c.control.forget(c.weight.value) // no weight would have helped
		return
	}
	c.rate = rate
	c.control.steer(&c.weight, reading{rate: rate, target: target, modelled: c.carrier.weightFor(target, &c.path)})
}

func (c *dalbe) Outlook(at time.Duration) Outlook {
	return c.outlook(at, c.Due, c.target(max(at, c.last)), c.weight.value)
}

// A credit turns chances into events without a random number: one is due
// whenever the chances add up to 1.
type credit float64

func (c *credit) draw(chance float64) bool {
	whole, rest := math.Modf(float64(*c) + chance)
	*c = credit(rest)
	return whole > 0
}
