package lbe

import (
	"time"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/ccc/internal/tcpconst"
)

// Westwood-LP is from "TCP-Westwood Low-Priority for Overlay QoS Mechanism" by
// Shimonishi, Hama, Sanadidi, Gerla and Murase. This follows sections 2.2.5 and
// 3.6.2 of Ong's thesis (see yield.go), which builds it on Westwood+.
var westwoodLPAlgorithm = algorithm{
	name:       "westwood-lp",
	parameters: []Parameter{{Name: "max_queue_segments", Default: 3, Min: 1, Max: 1000}},
	uses:       ccc.Signals{PerPacket: true},
	build: func(p Params, _ ccc.Signals) ccc.Controller {
		return &westwoodLP{standardTCP: newStandardTCP(tcpconst.InitialWindow), m: p["max_queue_segments"]}
	},
}

const (
	westwoodInterval = 50 * time.Millisecond // the shortest that gives a bandwidth sample
	westwoodWeight   = 1.0 / 8               // of a new bandwidth sample
	westwoodEvents   = 4                     // that the averages of delays span
)

type westwoodLP struct {
	standardTCP
	m float64 // the most segments that it may keep in the queue

	rtts      delayHistory
	roundRTT  time.Duration // the lowest
	bwEst     float64       // bytes per second
	since     time.Duration
	delivered ccc.Bytes

	// The RTT's range since the last early window reduction (EWR), its
	// averages over those before, and the average RTT at a loss.
	sinceEWR                    rttRange
	delayMin, delayMax, rttLoss time.Duration
}

func (c *westwoodLP) Update(s ccc.Sample) ccc.Bytes {
	acked, roundEnded := c.observe(&s)
	c.rtts.addRTT(s)
	c.sinceEWR.add(s.RTT)
	c.roundRTT = lowestKnown(c.roundRTT, s.RTT)
	c.estimateBandwidth(s)

	pipe := c.bwEst * c.rtts.base.Seconds() / c.segment
	switch {
	case c.onLoss(s, pipe):
		c.rttLoss = westwoodAverage(c.rttLoss, c.rtt)
	case c.recovering():
	case roundEnded && !c.inSlowStart() && c.queueLength(pipe) > c.ewrThreshold():
		c.reduceTo(pipe)
		c.delayMin, c.delayMax = westwoodAverage(c.delayMin, c.sinceEWR.min), westwoodAverage(c.delayMax, c.sinceEWR.max)
		c.sinceEWR = rttRange{}
	default:
		c.increase(acked)
	}
	if roundEnded {
		c.roundRTT = 0
	}
	return c.window()
}

func (c *westwoodLP) estimateBandwidth(s ccc.Sample) {
	if c.idle.ended { // a silence says nothing about the path
		c.since, c.delivered = s.At, 0
		return
	}
	c.delivered += s.Delivered
	if elapsed := s.At - c.since; elapsed >= max(c.rtt, westwoodInterval) {
		sample := float64(c.delivered) / elapsed.Seconds()
		if c.inSlowStart() { // the average would lag far behind
			c.bwEst = max(c.bwEst, sample)
		}
		c.bwEst += westwoodWeight * (sample - c.bwEst)
		c.since, c.delivered = s.At, 0
	}
}

// queueLength is equation 2.4, capped at the queue that the RTT shows. The bandwidth estimate
// lags behind a growing window, and the lag would be mistaken for a queue.
func (c *westwoodLP) queueLength(pipe float64) float64 {
	if c.roundRTT == 0 {
		return 0
	}
	return min(c.cwnd-pipe, c.cwnd*(1-float64(c.rtts.base)/float64(c.roundRTT)))
}

// ewrThreshold is equation 2.6. It falls as the RTT nears that of a loss, and
// when reductions no longer move the RTT, because the queue is another flow's.
func (c *westwoodLP) ewrThreshold() float64 {
	delays := rttRange{c.delayMin, c.delayMax}
	if delays.max == 0 {
		delays = c.sinceEWR
	}
	threshold := c.m * (1 - float64(delays.min)/float64(max(delays.max, 1)))
	if c.rttLoss > 0 {
		threshold *= 1 - float64(c.rtt)/float64(c.rttLoss)
	}
	return max(threshold, 1) // a queue has whole segments
}

func westwoodAverage(average, sample time.Duration) time.Duration {
	if average == 0 {
		return sample
	}
	return average + (sample-average)/westwoodEvents
}
