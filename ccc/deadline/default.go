package deadline

import (
	"fmt"
	"math"
	"time"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/ccc/internal/cubic"
	"github.com/neat-go/neat/ccc/lbe"
)

// The default controller is NEAT's own. docs/deadlines.md explains it. Its window is
//
//	max(the scavenger's, min(needed rate × RTT, Cubic's))
//
// The paper steers a price until the rate is right, which takes many losses to
// learn. A window sets the rate in one round trip, and needs no model of the sender.
var defaultVariant = variant{
	name: Default,
	parameters: append([]lbe.Parameter{
		{Name: weightMin, Default: 0, Min: 0, Max: 1},
		{Name: weightMax, Default: 1, Min: 0.01, Max: 1},
	}, lbe.Parameters(lbe.Default)...),
	build: newPacer,
}

const (
	// It plans to end early by reserveShare of its time. Long transfers need
	// less: leastReserve and longShare.
	reserveShare = 0.15
	leastReserve = 15 * time.Second
	longShare    = 0.02

	// There is slack while the needed rate is under slackOfLink of the best rate
	// seen, and has not grown past slackOfFirst times what it first was.
	slackOfLink  = 0.2
	slackOfFirst = 1.25

	// ceilingHeadroom lets one loss pass without slowing a flow that is well below
	// an ordinary one: Cubic keeps 0.7 of it.
	ceilingHeadroom = 1.5

	// lossHorizon is the number of round trips over which losses are counted.
	lossHorizon = 300
)

// A scavenger can be held up from outside.
type scavenger interface {
	ccc.Controller
	HoldAtLeast(ccc.Bytes)
}

// A pacer is the default controller.
type pacer struct {
	plan
	scavenger scavenger
	// most and least are the flows at the bounds of the weight. least is unused at zero.
	most, least cubic.Cubic

	wantedRate float64 // bytes per second; zero while there is slack
	bestRate   float64
	needed     ccc.Bytes // the window for wantedRate
	pushing    bool      // the window is above the scavenger's own

	segment          float64
	segments, losses float64 // decaying sums
}

func newPacer(p lbe.Params, signals ccc.Signals) (Controller, error) {
	own := make(lbe.Params)
	for _, parameter := range lbe.Parameters(lbe.Default) {
		own[parameter.Name] = p[parameter.Name]
	}
	choice, err := lbe.New(lbe.Default, own, signals)
	if err != nil {
		return nil, err
	}
	held, ok := choice.Controller.(scavenger)
	if !ok {
		return nil, fmt.Errorf("%s cannot keep a deadline", choice.Name)
	}
	return &pacer{
		scavenger: held,
		most:      cubic.Cubic{Weight: p[weightMax], Headroom: ceilingHeadroom},
		least:     cubic.Cubic{Weight: p[weightMin], HyStart: true},
	}, nil
}

func (c *pacer) Update(s ccc.Sample) ccc.Bytes {
	c.countLosses(s)
	c.advance(s, c.wantedRate)
	if c.seconds > minHorizon.Seconds()/2 {
		c.bestRate = max(c.bestRate, c.got/c.seconds)
	}
	c.wantedRate = c.rateAt(s.At)

	ceiling := c.most.Update(s)
	c.needed = ccc.Bytes(c.wantedRate * c.most.RTT().Seconds())
	floor := min(c.needed, ceiling)
	if c.least.Weight > 0 {
		floor = max(floor, c.least.Update(s))
	}
	c.scavenger.HoldAtLeast(floor)
	window := c.scavenger.Update(s)
	if c.pushing = window <= floor+floor/4; !c.pushing {
		c.most.Raise(window)
	}
	return max(window, floor)
}

// planned returns when the transfer is meant to end.
func (c *pacer) planned() time.Duration {
	span := float64(c.span())
	return c.Due - time.Duration(min(reserveShare*span, float64(leastReserve)+longShare*span))
}

// rateAt returns the rate to insist on.
func (c *pacer) rateAt(now time.Duration) float64 {
	rate := c.rateFor(now, c.planned())
	atFirst := float64(c.first.Remaining) / max(c.planned()-c.began, time.Millisecond).Seconds()
	if c.Remaining > 0 && rate < min(slackOfLink*c.bestRate, slackOfFirst*atFirst) {
		return 0
	}
	return rate
}

func (c *pacer) countLosses(s ccc.Sample) {
	kept := math.Exp(-float64(s.At-c.last) / float64(lossHorizon*c.most.RTT()))
	c.segment = float64(s.Segment)
	c.segments, c.losses = c.segments*kept+float64(s.Delivered)/c.segment, c.losses*kept
	if s.Lost {
		c.losses++
	}
}

func (c *pacer) Outlook(at time.Duration) Outlook {
	return c.outlook(at, c.planned(), c.rateAt(max(at, c.last)), c.weight())
}

// weight is the needed window over that of an ordinary flow which sees our rate of
// loss. It is only reported, so it may be rough.
func (c *pacer) weight() float64 {
	switch {
	case c.needed >= c.most.Window() && c.needed > 0 && c.pushing:
		return c.most.Weight
	case c.needed == 0 || !c.pushing:
		return c.least.Weight
	}
	ordinary := max(cubic.Ordinary(c.segments/(c.losses+1), c.most.RTT())*c.segment, float64(c.most.Window()))
	return min(max(float64(c.needed)/ordinary, c.least.Weight), c.most.Weight)
}
