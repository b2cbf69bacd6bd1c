package lbe

import (
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/ccc/internal/tcpconst"
)

// CDG is from "Revisiting TCP Congestion Control using Delay Gradients" by
// Hayes and Armitage.
var cdgAlgorithm = algorithm{
	name: "cdg",
	parameters: []Parameter{
		{Name: "gradient_scale_ms", Default: 3, Min: 0.1, Max: 1000},
		{Name: "backoff_factor", Default: 0.7, Min: 0.1, Max: 0.99},
		{Name: "smoothing_rtts", Default: 8, Min: 1, Max: 64, Whole: true},
		{Name: "ineffectual_backoffs", Default: 5, Min: 1, Max: 1000, Whole: true},
		{Name: "ignored_backoffs", Default: 5, Min: 0, Max: 1000, Whole: true},
		{Name: "shadow_window", Default: 1, Min: 0, Max: 1, Whole: true},
		{Name: "loss_tolerance", Default: 0, Min: 0, Max: 1, Whole: true},
		{Name: "seed", Default: 0, Min: 0, Max: math.MaxUint32, Whole: true},
	},
	uses: ccc.Signals{PerPacket: true},
	build: func(p Params, _ ccc.Signals) ccc.Controller {
		seed := uint64(p["seed"])
		if seed == 0 { // flows that drew the same numbers would back off together
			seed = rand.Uint64() //nolint:gosec // It guards no secret.
		}
		return &cdg{
			standardTCP: newStandardTCP(tcpconst.InitialWindow),
			scale:       p.duration("gradient_scale_ms"), beta: p["backoff_factor"], a: int(p["smoothing_rtts"]),
			b: int(p["ineffectual_backoffs"]), bPrime: int(p["ignored_backoffs"]),
			useShadow: p["shadow_window"] == 1, tolerant: p["loss_tolerance"] == 1,
			random: rand.New(rand.NewPCG(seed, 0)), //nolint:gosec // As above.
		}
	},
}

// A gradient is how much the lowest and the highest RTT rose in a round trip.
type gradient struct{ min, max time.Duration }

type cdg struct {
	standardTCP
	scale               time.Duration // G
	beta                float64
	a                   int // round trips in the moving average
	b, bPrime           int // after b backoffs without effect, it ignores bPrime
	useShadow, tolerant bool
	random              *rand.Rand

	round, lastRound rttRange
	gradients        []gradient
	backoffs         int  // since a gradient was last negative
	backedOff        bool // at the end of the last round trip
	queueFull        bool
	// shadow is the window that Reno would have, or zero while there is no rival.
	shadow float64
}

func (c *cdg) Update(s ccc.Sample) ccc.Bytes {
	acked, roundEnded := c.observe(&s)
	if roundEnded && c.round.min > 0 {
		c.endRound()
	}
	c.round.add(s.RTT)

	// A loss while the queue is not full is taken for a random one.
	if c.tolerant && !c.queueFull && !c.inSlowStart() && !s.TimedOut && !s.Marked {
		s.Lost = false
	}
	if c.onLoss(s, max(c.cwnd, c.shadow)/2) {
		c.shadow = min(c.shadow, c.cwnd)
	}
	if !c.recovering() && !c.backedOff {
		before := c.cwnd
		c.increase(acked)
		if c.shadow > 0 {
			c.shadow += c.cwnd - before
		}
	}
	return c.window()
}

func (c *cdg) endRound() {
	round, last, justBackedOff := c.round, c.lastRound, c.backedOff
	c.round, c.lastRound, c.backedOff = rttRange{}, round, false
	if last.min == 0 {
		return
	}
	g := c.smooth(gradient{round.min - last.min, round.max - last.max})
	// The highest RTT stops rising first when the queue fills, and the lowest
	// stops falling first when it empties.
	c.queueFull = g.min > 0 && g.max <= 0
	if g.min >= 0 && g.max < 0 && !c.queueFull {
		c.shadow = 0
	}
	if g.min < 0 || g.max < 0 {
		c.backoffs = 0
	}
	rise := g.min
	if rise <= 0 {
		rise = g.max
	}
	// The round trip after a backoff cannot show its effect yet.
	if !justBackedOff && !c.recovering() && c.random.Float64() < 1-math.Exp(-float64(rise)/float64(c.scale)) {
		c.backOff()
	}
}

func (c *cdg) smooth(g gradient) (mean gradient) {
	if len(c.gradients) == c.a {
		c.gradients = slices.Delete(c.gradients, 0, 1)
	}
	c.gradients = append(c.gradients, g)
	if c.inSlowStart() { // the average would lag far behind
		return g
	}
	for _, g := range c.gradients {
		mean.min, mean.max = mean.min+g.min, mean.max+g.max
	}
	return gradient{mean.min / time.Duration(c.a), mean.max / time.Duration(c.a)}
}

func (c *cdg) backOff() {
	ineffectual := c.backoffs >= c.b
	c.backoffs = (c.backoffs + 1) % (c.b + c.bPrime)
	if ineffectual { // the queue is that of a loss-based flow
		return
	}
	if c.useShadow {
		c.shadow = max(c.shadow, c.cwnd)
	}
	c.reduceTo(c.cwnd * c.beta)
	c.backedOff = true
}
