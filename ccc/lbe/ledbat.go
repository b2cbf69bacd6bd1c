package lbe

import (
	"slices"
	"time"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/ccc/internal/tcpconst"
)

// LEDBAT is RFC 6817, "Low Extra Delay Background Transport", section 2.4.2,
// by Shalunov, Hazel, Iyengar and Kühlewind.
var ledbatAlgorithm = algorithm{
	name: "ledbat",
	parameters: []Parameter{
		{Name: "target_ms", Default: 100, Min: 1, Max: 100},
		{Name: "gain", Default: 1, Min: 0.01, Max: 1},
		{Name: "allowed_increase_segments", Default: 1, Min: 1, Max: 64},
	},
	uses: ccc.Signals{OneWay: true, PerPacket: true},
	build: func(p Params, has ccc.Signals) ccc.Controller {
		return &ledbat{ledbatBase: newLEDBATBase(p, has), gain: p["gain"]}
	},
}

type ledbat struct {
	ledbatBase
	gain float64
}

func (c *ledbat) Update(s ccc.Sample) ccc.Bytes {
	acked, _ := c.measure(&s)
	c.ssthresh = 0 // it has no slow start
	if !c.onLoss(s, c.cwnd/2) && acked > 0 {
		offTarget := float64(c.target-c.queuingDelay) / float64(c.target)
		c.grow(c.gain * offTarget * min(acked/c.cwnd, 1))
		c.limit()
	}
	return c.window()
}

// ledbatBase is what LEDBAT shares with apple-ledbat: the queuing delay,
// and the limit that the flight size puts on the window.
type ledbatBase struct {
	standardTCP
	target          time.Duration
	allowedIncrease float64 // segments

	delays        oneWayDelays
	currentDelays []time.Duration
	queuingDelay  time.Duration

	knowsFlight bool
	// flightSize is the most of this round trip and of the last, in segments.
	// Offloading sends in bursts, so the figure at one ACK is often too low.
	flightSize [2]float64
}

func newLEDBATBase(p Params, has ccc.Signals) ledbatBase {
	return ledbatBase{
		standardTCP: newStandardTCP(tcpconst.MinWindow), knowsFlight: has.PerPacket && !has.Receiver,
		target: p.duration("target_ms"), allowedIncrease: p["allowed_increase_segments"],
	}
}

func (c *ledbatBase) measure(s *ccc.Sample) (acked float64, roundEnded bool) {
	acked, roundEnded = c.observe(s)
	if delay, ok := c.delays.measure(*s); ok {
		// A sample that covers many segments has been filtered enough.
		for range min(max(int(acked), 1), currentFilter) {
			if len(c.currentDelays) == currentFilter {
				c.currentDelays = slices.Delete(c.currentDelays, 0, 1)
			}
			c.currentDelays = append(c.currentDelays, delay)
		}
		c.queuingDelay = max(slices.Min(c.currentDelays)-c.delays.base, 0)
	}
	if roundEnded {
		c.flightSize = [2]float64{0, c.flightSize[0]}
	}
	c.flightSize[0] = max(c.flightSize[0], float64(s.InFlight)/c.segment+acked) // before this ACK
	return acked, roundEnded
}

// limit applies max_allowed_cwnd and MIN_CWND.
func (c *ledbatBase) limit() {
	if c.knowsFlight {
		c.cwnd = min(c.cwnd, max(c.flightSize[0], c.flightSize[1])+c.allowedIncrease)
	}
	c.cwnd = max(c.cwnd, c.floor)
}
