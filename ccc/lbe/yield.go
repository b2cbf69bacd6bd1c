package lbe

import (
	"math"
	"time"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/ccc/internal/tcpconst"
)

// Yield is from sections 5.3 and 5.4 of the thesis "Evaluation and Optimisation
// of Less-than-Best-Effort TCP Congestion Control Mechanisms" by Ong.
var yieldAlgorithm = algorithm{
	name: "yield",
	parameters: []Parameter{
		{Name: "beta_percent", Default: 15, Min: 1, Max: 100},
		{Name: "min_reduction_shift", Default: 5, Min: 0, Max: 10, Whole: true},
		{Name: "max_reduction_shift", Default: 3, Min: 0, Max: 10, Whole: true},
		{Name: "cross_reduction_shift", Default: 0, Min: 0, Max: 10, Whole: true},
		{Name: "cross_traffic_factor", Default: 2, Min: 1, Max: 1000},
		{Name: "history_shift", Default: 2, Min: 0, Max: 10, Whole: true},
		{Name: "trend_samples", Default: 128, Min: 1, Max: 4096},
		{Name: "increase_threshold_ms", Default: 1, Min: 0.01, Max: 100},
		{Name: "decrease_threshold_ms", Default: -1, Min: -100, Max: -0.01},
	},
	ascending: []string{"cross_reduction_shift", "max_reduction_shift", "min_reduction_shift"},
	uses:      ccc.Signals{OneWay: true, PerPacket: true},
	build: func(p Params, _ ccc.Signals) ccc.Controller {
		return &yieldTCP{
			standardTCP: newStandardTCP(tcpconst.InitialWindow), beta: p["beta_percent"] / 100,
			minReduction: int(p["min_reduction_shift"]), maxReduction: int(p["max_reduction_shift"]), maxcReduction: int(p["cross_reduction_shift"]),
			ctThresh: p["cross_traffic_factor"], histFactor: int(p["history_shift"]), trendFactor: p["trend_samples"],
			increaseThreshold: p.duration("increase_threshold_ms"), decreaseThreshold: p.duration("decrease_threshold_ms"),
			reductionFactor: int(p["max_reduction_shift"]),
		}
	},
}

type yieldTCP struct {
	standardTCP
	beta float64
	// The bounds of reductionFactor: for the smallest reduction, the largest,
	// and the largest with cross traffic.
	minReduction, maxReduction, maxcReduction int
	ctThresh, trendFactor                     float64
	histFactor                                int
	increaseThreshold, decreaseThreshold      time.Duration

	delays           oneWayDelays // s_min is the base, and s_max - s_min the spread
	measured         bool
	delay, prevDelay time.Duration
	delayTrend       float64 // nanoseconds
	crossTraffic     bool
	// The next reduction takes cwnd / 2^reductionFactor.
	reductionFactor int
}

// Update is algorithm 2.
func (c *yieldTCP) Update(s ccc.Sample) ccc.Bytes {
	acked, roundEnded := c.observe(&s)
	if delay, ok := c.delays.measure(s); ok {
		c.track(delay)
	}
	target := time.Duration(c.beta * float64(c.delays.spread))
	switch {
	case c.onLoss(s, c.cwnd/2) || c.recovering():
	// The first slow start runs until a loss, and so shows s_max.
	case c.inSlowStart() || !c.measured || c.delay-c.delays.base <= target:
		c.increase(acked)
	case roundEnded:
		c.reduceTo(c.cwnd - math.Ldexp(c.cwnd, -c.reductionFactor))
		c.reductionFactor = min(c.reductionFactor+1, c.minReduction)
	}
	// As in the thesis's module, the sign lasts for one ACK outside slow start and recovery.
	c.crossTraffic = c.crossTraffic && (c.inSlowStart() || c.recovering())
	return c.window()
}

// track is algorithm 1.
func (c *yieldTCP) track(delay time.Duration) {
	if !c.measured {
		c.measured, c.prevDelay = true, delay
	}
	trend := delay - c.prevDelay
	// The average trend is near zero, so noise alone would exceed a multiple of
	// it. The thesis's module asks for more than 1 in whole milliseconds.
	if trend.Truncate(time.Millisecond) > max(time.Duration(c.ctThresh*c.delayTrend), time.Millisecond) {
		c.crossTraffic = true
	}
	switch {
	case trend >= c.increaseThreshold && c.crossTraffic:
		c.reductionFactor = max(c.reductionFactor-1, c.maxcReduction)
	case trend >= c.increaseThreshold:
		c.reductionFactor = max(c.reductionFactor-1, c.maxReduction)
	case trend <= c.decreaseThreshold:
		c.reductionFactor = min(c.reductionFactor+1, c.minReduction)
	}
	c.delay = delay
	c.prevDelay += trend >> c.histFactor
	c.delayTrend += (float64(trend) - c.delayTrend) / c.trendFactor
}
