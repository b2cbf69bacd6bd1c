package lbe

import (
	"math"
	"time"

	"github.com/neat-go/neat/ccc"
)

// Tide is NEAT's own scavenger. docs/background.md explains it.
//
// It holds a queue of a few milliseconds by setting its window to what it
// delivers in one base RTT plus that target. A rival's queue so shrinks the
// window in each round trip. It needs nothing but RTT samples, a few to a
// round trip, so it works on every datapath.

type tideConfig struct {
	// target is the queue that a very large window aims at. A small one aims
	// at up to tideSpread more.
	target time.Duration
}

var tideDefaults = tideConfig{target: 2500 * time.Microsecond}

const (
	tideMinWindow     = 2 // segments
	tideInitialWindow = 10

	// The smaller of two windows aims at the longer queue, and so gains on the
	// larger until they are equal. The slope is steepest at tideKnee segments,
	// and must outweigh the millisecond by which their measurements differ.
	tideSpread    = 10 * time.Millisecond
	tideKnee      = 15
	tideSteepness = 1.7

	// Beyond longPath the target grows with the RTT, as does the noise.
	longPath   = 50 * time.Millisecond
	maxStretch = 3
	// Below shortPath it shrinks, since BBR queues no more than one base RTT.
	shortPath  = 16 * time.Millisecond
	minStretch = 0.7

	// tideGain is the share of the error that one step corrects. Its effect
	// shows three steps later.
	tideGain = 0.25

	// A queue that has been empty for this long means room to grow fast. Both
	// outlast the pauses in which BBR drains its own queue.
	roomSteps = 20
	// A flow that has had most of the link waits only this long to take it back.
	briefSteps = 3
	roomTime   = 300 * time.Millisecond

	// Growth in one step: twice and 1.5 times in a round trip.
	startGrowth = math.Sqrt2
	roomGrowth  = 1.22

	// After a loss it is as meek as Cubic in its Reno-friendly region.
	lossBackoff = 0.7
	lossGrowth  = 0.6 // segments in a round trip
	lossMemory  = 3 * time.Second

	// A loss after a queue that is longer than Tide's own, but shorter than a
	// lift, shows a shallow buffer. For shallowMemory, Tide then keeps to its
	// least target and hardly grows.
	shallowMemory = 30 * time.Second
	shallowGrowth = 0.1 // segments in a round trip
	// In a shallow buffer a rival's back-off empties the queue for seconds.
	shallowRoomTime = 2 * time.Second
)

type tide struct {
	tideConfig
	steps  stepper
	floor  baseRTT
	wayOut wayOut
	probe  prober

	segment         float64
	window, granted float64 // bytes: what the rules want, and what the flow gets meanwhile
	base            time.Duration

	growth      float64 // in each step while it climbs to the link's rate, or zero
	climbedFrom float64 // the best rate when the last early climb began
	emptySteps  int
	emptySince  time.Duration

	lostAt       time.Duration // zero if never
	peakQueue    time.Duration // of late
	shallowUntil time.Duration

	least     float64 // bytes: see HoldAtLeast
	heldUntil time.Duration
}

// heldRounds is for how long after the window was held up Tide does not probe.
const heldRounds = 4

// HoldAtLeast keeps the window from falling below least, for a deadline. Tide so
// starts from there when room appears. Meanwhile it does not probe, as the delay
// would not follow a window that cannot move.
func (c *tide) HoldAtLeast(least ccc.Bytes) { c.least = float64(least) }

func newTide(config tideConfig) *tide { return &tide{tideConfig: config, growth: startGrowth} }

func (c *tide) Update(s ccc.Sample) ccc.Bytes {
	c.segment = float64(s.Segment)
	if c.window == 0 {
		c.window, c.granted = tideInitialWindow*c.segment, tideInitialWindow*c.segment
	}
	if s.Lost {
		c.onLoss(s.At)
	}
	if step, done := c.steps.add(s); done {
		c.onStep(step)
	}
	c.window = max(c.window, tideMinWindow*c.segment)
	if c.least > c.window {
		c.window, c.granted = c.least, max(c.granted, c.least)
		c.heldUntil = s.At + heldRounds*c.steps.last.rtt
		c.probe.suspend(s.At)
	}
	// Opening only as data arrives keeps the sender from a burst.
	c.granted = max(min(c.probe.shape(c.window), c.granted+max(2*float64(s.Delivered), c.probe.leap())), tideMinWindow*c.segment)
	return ccc.Bytes(c.granted)
}

func (c *tide) onStep(s step) {
	slack := baseSlack
	if c.probe.owned && s.bestRate > c.probe.best*2/3 {
		slack = ownSlack
	}
	c.base = c.floor.add(s.at, s.ceiling, slack)
	queue, target := s.standing-c.base, c.targetAt(s.at)
	c.wayOut.add(s, s.ceiling-c.base < target*3/2)
	c.peakQueue = max(queue, c.peakQueue-c.peakQueue/32)
	if queue > target/3 {
		c.emptySteps, c.emptySince = 0, s.at
	} else {
		c.emptySteps++
	}
	switch {
	case c.growth > 0:
		c.climb(s, target)
	case s.at < c.heldUntil, !c.probe.advance(c, s, target):
		c.follow(s, queue, target)
	}
}

func (c *tide) targetAt(now time.Duration) time.Duration {
	if now < c.shallowUntil {
		return c.target
	}
	return c.targetFor(c.window)
}

func (c *tide) targetFor(window float64) time.Duration {
	stretch := min(max(float64(c.base)/float64(longPath), 1), maxStretch)
	if c.base < shortPath {
		stretch = max(float64(c.base)/float64(shortPath), minStretch)
	}
	return time.Duration(stretch * (float64(c.target) + float64(tideSpread)/(1+math.Pow(window/c.segment/tideKnee, tideSteepness))))
}

func (c *tide) climb(s step, target time.Duration) {
	if s.lowest-c.base <= target {
		// The rate lags the window by nearly two round trips, and stops at the
		// link's. So this bound also ends the growth before the delay shows.
		c.window = max(c.window, min(c.window*c.growth, 1.15*c.growth*c.growth*s.bestRate*c.base.Seconds()+4*c.segment))
		return
	}
	c.window = min(c.window, s.bestRate*(c.base+target).Seconds())
	c.endClimb(s)
}

func (c *tide) endClimb(s step) {
	c.growth, c.emptySteps = 0, 0
	c.probe.settle(s)
}

// follow is the rule for ordinary times.
func (c *tide) follow(s step, queue, target time.Duration) {
	fit := float64(c.base+target) / float64(s.standing) // of the window to the path
	switch {
	case queue > 3*target:
		c.window = min(c.window, max(s.steadyRate*(c.base+target).Seconds(), 0.7*c.window), c.window*(1+2*tideGain*(fit-1)))
	case queue > target:
		c.window = min(c.window, 1.25*s.bestRate*s.rtt.Seconds()+2*c.segment) * (1 + tideGain*(fit-1))
	case s.at < c.shallowUntil && s.at-c.emptySince < shallowRoomTime:
		c.creep(s, fit, shallowGrowth)
	case c.lostWithin(lossMemory, s.at):
		c.creep(s, fit, lossGrowth)
	case c.emptySteps >= roomSteps && s.at-c.emptySince >= roomTime:
		c.growth = roomGrowth
	case c.emptySteps >= briefSteps && s.bestRate >= c.probe.best*2/3 && (c.probe.owned || c.probe.capacity == 0) && c.window < c.probe.best*c.base.Seconds():
		c.growTo(min(c.window*roomGrowth, c.probe.best*(c.base+target).Seconds()), s)
	case c.emptySteps >= briefSteps && s.bestRate >= c.probe.best/2 && c.probe.capacity == 0 && c.probe.best > c.climbedFrom*roomGrowth:
		c.growth, c.climbedFrom = roomGrowth, c.probe.best // the last one gained, and ended too soon
	default:
		c.growTo(c.window*(1+tideGain*(min(fit, 2)-1)), s)
	}
}

// creep grows the window by at most the given segments in a round trip.
func (c *tide) creep(s step, fit, segments float64) {
	c.growTo(c.window+min(c.window*(fit-1), segments*c.segment*s.delivered/c.window), s)
}

// growTo grows the window, but not far beyond what the flow uses.
func (c *tide) growTo(window float64, s step) {
	c.window = max(c.window, min(window, 3*s.inFlight+4*c.segment))
}

func (c *tide) lostWithin(d, now time.Duration) bool { return c.lostAt > 0 && now-c.lostAt < d }

func (c *tide) onLoss(now time.Duration) {
	last := c.steps.last
	if c.lostWithin(last.rtt, now) {
		return
	}
	c.lostAt = max(now, 1)
	if alone := c.targetFor(c.probe.linkRate() * c.base.Seconds()); c.peakQueue > min(alone*3/2, liftDelay/2) && c.peakQueue < liftDelay {
		c.shallowUntil = now + shallowMemory
		c.window *= lossBackoff // twice in all, which halves it
	}
	if c.growth > 0 { // the window is far ahead of what got through
		c.window = min(c.window, last.bestRate*c.base.Seconds())
		c.endClimb(last)
	} else {
		c.window *= lossBackoff
		c.probe.abandon(c, now)
	}
}
