package lbe

import (
	"time"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/ccc/internal/tcpconst"
)

// Vegas is from "TCP Vegas: New Techniques for Congestion Detection and
// Avoidance" by Brakmo, O'Malley and Peterson.
var vegasAlgorithm = algorithm{
	name:       "vegas",
	parameters: vegasParameters(2, 4),
	ascending:  []string{"alpha_segments", "beta_segments"},
	uses:       ccc.Signals{PerPacket: true},
	build:      func(p Params, _ ccc.Signals) ccc.Controller { return newVegas(p) },
}

func vegasParameters(alpha, beta float64) []Parameter {
	return []Parameter{
		{Name: "alpha_segments", Default: alpha, Min: 1, Max: 100},
		{Name: "beta_segments", Default: beta, Min: 1, Max: 100},
		{Name: "gamma_segments", Default: 1, Min: 1, Max: 100},
	}
}

type vegas struct {
	standardTCP
	// Vegas keeps from alpha to beta segments in the queue, and leaves slow start at gamma.
	alpha, beta, gamma float64

	rtts     delayHistory
	roundRTT time.Duration // the lowest, which no delayed ACK has raised
	// holding is set in every other round trip of slow start, so that the next
	// shows the effect of a fixed window.
	holding bool
}

func newVegas(p Params) *vegas {
	return &vegas{standardTCP: newStandardTCP(tcpconst.InitialWindow), alpha: p["alpha_segments"], beta: p["beta_segments"], gamma: p["gamma_segments"]}
}

func (c *vegas) Update(s ccc.Sample) ccc.Bytes {
	acked, roundEnded := c.measure(&s)
	c.onLoss(s, c.cwnd/2)
	if roundEnded {
		c.endRound()
	}
	c.slowStart(acked)
	return c.window()
}

func (c *vegas) measure(s *ccc.Sample) (acked float64, roundEnded bool) {
	acked, roundEnded = c.observe(s)
	c.rtts.addRTT(*s)
	c.roundRTT = lowestKnown(c.roundRTT, s.RTT)
	return acked, roundEnded
}

func (c *vegas) slowStart(acked float64) {
	if c.inSlowStart() && !c.holding {
		c.increase(acked)
	}
}

func (c *vegas) endRound() {
	// Diff is (Expected - Actual) * BaseRTT: the segments that wait in a queue.
	var diff float64
	if c.roundRTT > c.rtts.base {
		diff = c.cwnd * float64(c.roundRTT-c.rtts.base) / float64(c.roundRTT)
	}
	c.roundRTT = 0
	switch {
	case c.recovering():
	case c.inSlowStart() && diff > c.gamma:
		c.reduceTo(c.cwnd - diff + c.alpha)
	case c.inSlowStart():
		c.holding = !c.holding
	case diff > c.beta:
		c.reduceTo(c.cwnd - 1)
	case diff < c.alpha:
		c.grow(1)
	}
}
