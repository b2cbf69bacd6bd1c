package lbe

import (
	"math"
	"time"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/ccc/internal/tcpconst"
)

// Vulture is from section 0.3 of "Vulture – Variable Aggressiveness Ultra Low Impact Transport
// Using Receiver-based Flow-control Mechanism" by Li and Welzl. It sets the receive window by
// packet interval variation (PIV): how much the path has stretched or squeezed the time
// between two segments.
var vultureAlgorithm = algorithm{
	name: "vulture",
	parameters: []Parameter{
		{Name: "interval_ms", Default: 20, Min: 1, Max: 1000},
		{Name: "tick_ms", Default: 4, Min: 0.1, Max: 100},
		{Name: "alpha_fraction", Default: 0.875, Min: 0.5, Max: 0.99},
	},
	needs:       ccc.Signals{PerPacket: true, OneWay: true},
	counterpart: &tideAlgorithm,
	build: func(p Params, _ ccc.Signals) ccc.Controller {
		return &vulture{
			standardTCP: newStandardTCP(tcpconst.InitialWindow), goal: tcpconst.InitialWindow, rwndThresh: math.Inf(1),
			alpha: p["alpha_fraction"], pivs: pivMeter{psi: p.duration("interval_ms"), tick: p.duration("tick_ms")},
		}
	},
}

// The thresholds of algorithm 3, in ticks.
const (
	vultureCLow, vultureCHigh = 1, 2 // conservative
	vultureALow, vultureAHigh = 3, 5 // aggressive
)

// vultureBacklog bounds the segments and the ACKs that Vulture remembers.
const vultureBacklog = 4096

type vulture struct {
	standardTCP // its cwnd is the paper's rwnd
	alpha       float64

	pivs     pivMeter
	estimate cwndEstimator
	started  bool // rwnd has been set from the estimate

	// A policy moves rwnd to goal, by what each ACK acknowledges. Both it and
	// rwndThresh, which is rwnd before it was last reduced, are in segments.
	goal, rwndThresh float64
	decidedAt        time.Duration
	// The segments that reflect the policy have been arriving since watchedFrom.
	watching    bool
	watchedFrom time.Duration
}

func (c *vulture) Update(s ccc.Sample) ccc.Bytes {
	before := c.segment
	acked, _ := c.observe(&s)
	if before != 0 && before != c.segment { // keep the same bytes
		c.goal, c.rwndThresh = max(c.goal*before/c.segment, c.floor), c.rwndThresh*before/c.segment
	}
	echoed := s.At - c.rtt
	if s.HasOneWay {
		echoed = s.Echoed
	}
	c.estimate.add(s, echoed)
	c.pivs.add(s)

	switch {
	case s.Lost && !c.recovering():
		c.recoveredAt, c.started = s.At+c.rtt, true
		c.decide(s.At, c.halve())
	case !c.started:
		// A flow that was already running goes on with the window that it had.
		// All of that has arrived when the first of our ACKs is echoed.
		c.started = acked > 0 && echoed > 0
		c.decide(s.At, max(c.goal, float64(c.estimate.bytes)/c.segment))
	case acked == 0 || echoed < c.decidedAt:
	case !c.watching:
		c.watching, c.watchedFrom, c.pivs.round = true, s.At, pivRound{}
	case s.At-c.watchedFrom >= c.rtt && c.pivs.round.count > 0:
		c.decide(s.At, c.policy(c.pivs.round))
	}
	// Algorithm 5. It also keeps the window's right edge from moving left.
	c.cwnd += min(max(c.goal-c.cwnd, -acked), acked)
	return c.window()
}

func (c *vulture) decide(now time.Duration, goal float64) {
	c.goal, c.decidedAt, c.watching = goal, now, false
}

// policy is algorithms 3 and 4. It returns the window to move to. Algorithm 5 goes on
// with each ACK until the next decision, so "double" and "halve" do not stop at those.
func (c *vulture) policy(r pivRound) float64 {
	low, high := r.within(vultureALow), r.count-r.within(vultureAHigh-1)
	if r.sum > 0 || 2*r.positive > r.count {
		low, high = r.within(vultureCLow-1), r.count-r.within(vultureCHigh-1)
	}
	most := c.alpha * float64(r.count)
	// A window that the sender does not use does not grow.
	ceiling := max(c.cwnd, c.usage.ceiling(c.segment)/c.segment)
	switch {
	case float64(high) > most:
		return c.halve()
	case float64(low) <= most:
		return c.cwnd
	case c.cwnd < c.rwndThresh:
		return min(c.rwndThresh, ceiling)
	default:
		return min(c.cwnd+1, ceiling)
	}
}

func (c *vulture) halve() float64 {
	c.rwndThresh = c.cwnd
	return c.floor
}
