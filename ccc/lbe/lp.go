package lbe

import (
	"time"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/ccc/internal/tcpconst"
)

// LP is from "TCP-LP: A Distributed Algorithm for Low Priority Data Transfer"
// by Kuzmanovic and Knightly.
var lpAlgorithm = algorithm{
	name: "lp",
	parameters: []Parameter{
		{Name: "threshold_fraction", Default: 0.15, Min: 0.01, Max: 1},
		{Name: "smoothing_fraction", Default: 0.125, Min: 0.01, Max: 1},
		{Name: "inference_rtts", Default: 3, Min: 1, Max: 100},
	},
	uses: ccc.Signals{OneWay: true, PerPacket: true},
	build: func(p Params, _ ccc.Signals) ccc.Controller {
		return &lp{
			standardTCP: newStandardTCP(tcpconst.InitialWindow),
			delta:       p["threshold_fraction"], gamma: p["smoothing_fraction"], itt: p["inference_rtts"],
		}
	},
}

type lp struct {
	standardTCP
	delta, gamma float64 // the threshold, and the weight of a new delay
	itt          float64 // the inference time-out, in round trips

	delays oneWayDelays
	d, sd  time.Duration // the latest and the smoothed delay, less the base
	// calibrated is set by the first loss. Slow start runs until then, and so
	// shows the delay of a full queue.
	calibrated bool

	indicatedAt, inferenceEnd time.Duration
}

func (c *lp) Update(s ccc.Sample) ccc.Bytes {
	acked, _ := c.observe(&s)
	if d, ok := c.delays.measure(s); ok {
		c.d = d - c.delays.base
		c.sd += time.Duration(weightOf(c.gamma, acked) * float64(c.d-c.sd))
	}
	inferring := s.At < c.inferenceEnd
	reduced := c.cwnd / 2
	if inferring {
		reduced = c.floor
	}
	// The average lags, and alone would count one queue twice.
	early := c.calibrated && float64(min(c.d, c.sd)) > c.delta*float64(c.delays.spread)
	// The first round trip after an indication still shows the old window, and a
	// datapath applies the new one a little late.
	fresh := !c.calibrated || s.At-c.indicatedAt >= c.rtt+c.rtt/4
	switch {
	case s.TimedOut || fresh && (s.Lost || early):
		if !c.onLoss(s, reduced) && !s.TimedOut {
			c.reduceTo(reduced)
		}
		c.calibrated = true
		c.indicatedAt, c.inferenceEnd = s.At, s.At+time.Duration(c.itt*float64(c.rtt))
	case !inferring && !early:
		c.increase(acked)
	}
	return c.window()
}
