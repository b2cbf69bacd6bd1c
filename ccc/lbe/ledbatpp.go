package lbe

import (
	"math"
	"time"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/ccc/internal/tcpconst"
)

// LEDBAT++ is by Balasubramanian, Ertugay and Havey. This follows its
// description in "Design, implementation and validation of a receiver-driven
// less-than-best-effort transport" by Bagnulo, García-Martínez and others,
// section 2, with the lower target of section 7.
var ledbatPlusPlusAlgorithm = algorithm{
	name: "ledbat++",
	parameters: []Parameter{
		{Name: "target_ms", Default: 60, Min: 1, Max: 100},
		{Name: "target_base_rtts", Default: 1, Min: 0.1, Max: 1000},
		{Name: "slowdown_pause_factor", Default: 9, Min: 1, Max: 1000},
	},
	uses:  ccc.Signals{PerPacket: true},
	build: func(p Params, _ ccc.Signals) ccc.Controller { return newLEDBATPlusPlus(p) },
}

const (
	minGain        = 1.0 / 16
	slowStartExit  = 0.75
	slowdownRounds = 2
)

// Our own choices.
const (
	// A receiver measures RTT in whole milliseconds, and hosts add a few of
	// their own, so on a LAN a target of one base RTT would mistake noise for
	// a queue.
	minTarget = 5 * time.Millisecond

	// The window settles where its decrease cancels its increase, which is a
	// little above the delay at which the decrease begins. Beginning at this
	// share of the target keeps the delay within it.
	setPoint = 0.9
)

type phase int

const (
	initialSlowStart phase = iota
	avoidance
	frozen  // the slowdown, which empties the queue and so shows the base RTT
	ramping // slow start, back to the window before the slowdown
)

type ledbatPlusPlus struct {
	// The target is the lower of maxTarget and targetRTTs base RTTs.
	maxTarget     time.Duration
	targetRTTs    float64
	slowdownPause float64 // times the length of the last slowdown

	delays delays
	usage  usage
	idle   idleDetector

	window, threshold float64 // bytes
	phase             phase
	slowdownAt        time.Duration // the next one, or the start of the current one
	thawAt            time.Duration
	recoveredAt       time.Duration // losses before this belong to the last one
}

// newLEDBATPlusPlus aims by default at a queueing delay of one base RTT, but of
// 5 to 60 ms.
func newLEDBATPlusPlus(p Params) *ledbatPlusPlus {
	return &ledbatPlusPlus{maxTarget: p.duration("target_ms"), targetRTTs: p["target_base_rtts"], slowdownPause: p["slowdown_pause_factor"]}
}

func (c *ledbatPlusPlus) Update(s ccc.Sample) ccc.Bytes {
	c.idle.filter(&s, c.delays.current)
	c.delays.add(s)
	c.usage.add(s, c.delays.current)
	floor := float64(tcpconst.MinWindow * s.Segment)
	c.window = max(c.window, floor)

	if s.Lost && s.At >= c.recoveredAt {
		c.halve(s.At)
	} else if c.delays.base > 0 {
		c.advance(s)
	}
	c.window = max(c.window, floor)
	return ccc.Bytes(c.window)
}

func (c *ledbatPlusPlus) target() time.Duration {
	return min(max(time.Duration(c.targetRTTs*float64(c.delays.base)), minTarget), c.maxTarget)
}

// gain is below 1 on short paths, whose buffers may be too small for the target.
func (c *ledbatPlusPlus) gain() float64 {
	return max(1/math.Ceil(2*float64(c.target())/float64(c.delays.base)), minGain)
}

func (c *ledbatPlusPlus) advance(s ccc.Sample) {
	delivered, segment := float64(s.Delivered), float64(s.Segment)
	load := float64(c.delays.queue()) / float64(c.target())
	switch c.phase {
	case initialSlowStart:
		if load > slowStartExit {
			c.endSlowStart(s.At)
			return
		}
		c.grow(c.gain()*delivered, segment)
	case avoidance:
		if s.At >= c.slowdownAt {
			c.phase, c.threshold, c.window = frozen, c.window, 0
			c.slowdownAt, c.thawAt = s.At, s.At+slowdownRounds*c.delays.current
			return
		}
		change := c.gain() * segment // in one round trip
		if load > setPoint {
			change = max(change-c.window*(load/setPoint-1), -c.window/2)
		}
		rounds := delivered / c.window
		c.grow(max(change*rounds, -c.window/2), segment)
	case frozen:
		if s.At >= c.thawAt {
			c.phase = ramping
		}
	case ramping:
		c.grow(c.gain()*delivered, segment)
		// A flow that no longer uses its old window would never get back to it.
		if c.window >= c.threshold || s.At > c.thawAt+c.longestRamp(segment) {
			c.window = min(c.window, c.threshold)
			c.endSlowStart(s.At)
		}
	}
}

// longestRamp is twice the time that slow start needs to reach the threshold.
func (c *ledbatPlusPlus) longestRamp(segment float64) time.Duration {
	rounds := math.Log(max(c.threshold/segment, tcpconst.MinWindow)) / math.Log1p(c.gain())
	return time.Duration(2 * rounds * float64(c.delays.current))
}

func (c *ledbatPlusPlus) grow(change, segment float64) {
	c.window = min(c.window+change, max(c.window, c.usage.ceiling(segment)))
}

func (c *ledbatPlusPlus) endSlowStart(now time.Duration) {
	if c.phase == initialSlowStart {
		c.slowdownAt = now + slowdownRounds*c.delays.current
	} else {
		c.slowdownAt = now + time.Duration(c.slowdownPause*float64(now-c.slowdownAt))
	}
	c.phase = avoidance
}

func (c *ledbatPlusPlus) halve(now time.Duration) {
	c.recoveredAt = now + c.delays.current
	switch c.phase {
	case frozen: // the loss was caused by the window before
		c.threshold /= 2
	case initialSlowStart, ramping:
		c.endSlowStart(now)
		c.window /= 2
	case avoidance:
		c.window /= 2
	}
}
