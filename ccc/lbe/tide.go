package lbe

import (
	"math"
	"time"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/ccc/internal/tcpconst"
)

// Tide is NEAT's own scavenger. docs/background.md explains it.
//
// It holds a queue of a few milliseconds by moving its window towards what it delivers in
// one base RTT plus that target. A rival's queue so shrinks the window in each round trip.
// It needs nothing but RTT samples, a few to a round trip, so it works on every datapath.

// A tideRule is one refinement of that basic algorithm. Tests switch each rule off, to show
// what it gains.
type tideRule uint

const (
	followNoise tideRule = 1 << iota
	equalizeShares
	scaleWithRTT
	decreaseFaster
	slowStartAgain
	growSlowlyAfterLoss
	followRecentBase
	slowDownForBase
	acceptFlatDelay
	rateModeOnHostLoad
	rateModeOnOneWay
	watchShallowQueue
	yieldToHost
	endOfTideRules
)

type tideConfig struct {
	// target is the queue that a very large window aims at.
	target  time.Duration
	without tideRule
	tideEnd
}

// A tideEnd is what differs between the two ends of a flow.
type tideEnd struct {
	// A loss leaves lossBackoff of the window. For lossMemory afterwards, the window grows by
	// at most lossGrowth segments in a round trip.
	lossBackoff, lossGrowth float64
	// waitShare trades delay for rate: if the target includes this share of the time that
	// packets wait for a radio link, the link is about 90% full.
	waitShare float64
}

var (
	// A sender answers loss as Cubic does.
	tideSender = tideEnd{lossBackoff: 0.7, lossGrowth: 0.6, waitShare: 0.38}
	// A receiver's server backs off as well, and may not pace.
	tideReceiver = tideEnd{lossBackoff: 0.8, lossGrowth: 0.8, waitShare: 0.43}
)

func (c tideConfig) has(r tideRule) bool { return c.without&r == 0 }

var tideDefaults = tideConfig{target: 2500 * time.Microsecond, tideEnd: tideSender}

const (
	// A flow with a small window aims at a queue that is longer by up to tideSpread, and so
	// gains on a flow with a larger window until the two are equal. The slope is steepest at
	// tideKnee segments, and must outweigh the millisecond by which the flows' measurements
	// differ.
	tideSpread    = 10 * time.Millisecond
	tideKnee      = 15
	tideSteepness = 1.7
	// The target is for a path of usualRTT. A longer one has more jitter, and on a
	// shorter one BBR queues less.
	usualRTT = 40 * time.Millisecond

	// tideGain is the share of the error that one step corrects. Its effect shows three steps later.
	tideGain = 0.25

	// The growth in one step of slow start: twofold in a round trip at first, and 1.5-fold
	// when room appears later.
	startGrowth, roomGrowth = math.Sqrt2, 1.22
	// An empty queue starts a new slow start only once it has outlasted BBR's pauses.
	roomTime, roomRounds = 200 * time.Millisecond, 10

	lossMemory, capacityMemory = 5 * time.Second, time.Second
	// A rival that held a queue for longQueue before the loss will show in the delay again.
	longQueue = time.Second
)

type tide struct {
	tideConfig
	steps    stepper
	noise    noiseMeter
	base     baseRTT
	rateMode rateMode
	shallow  shallowQueue
	host     hostLimit

	// All in bytes. granted follows window without bursts, and neither falls below least.
	segment, window, granted, least float64
	// growth is the factor of one step in slow start, or zero outside slow start.
	growth float64
	// When the queue was last not empty, and last near the target or below.
	queuedAt, withinAt time.Duration
	lostAt             time.Duration // zero before the first loss
	growSlowlyUntil    time.Duration
	heldUntil          time.Duration // until then the queue may be caused by the minimum window
}

// A reading is a step together with the delays that are derived from it.
type reading struct {
	step
	// target includes the allowance for noise.
	base, queue, target, allowance time.Duration
	empty                          bool
}

func newTide(config tideConfig) *tide { return &tide{tideConfig: config, growth: startGrowth} }

// HoldAtLeast sets a floor under the window, as a deadline needs.
func (c *tide) HoldAtLeast(least ccc.Bytes) { c.least = float64(least) }

func (c *tide) Update(s ccc.Sample) ccc.Bytes {
	if c.segment = float64(s.Segment); c.window == 0 {
		c.window, c.granted = tcpconst.InitialWindow*c.segment, tcpconst.InitialWindow*c.segment
	}
	if s.Lost && !c.lostWithin(c.steps.last.rtt, s.At) {
		c.onLoss(s.At)
	}
	if step, done := c.steps.add(s); done {
		c.onStep(c.read(step), s.Load)
	}
	if c.window = max(c.window, c.segment); c.least > c.window {
		c.window, c.heldUntil = c.least, s.At+4*c.steps.last.rtt
	}
	c.granted = max(min(c.window*c.base.windowShare(s.At), c.granted+2*float64(s.Delivered)), c.segment, c.least)
	return ccc.Bytes(c.granted)
}

func (c *tide) read(s step) reading {
	r := reading{step: s}
	if c.has(followNoise) {
		r.allowance = c.noise.allowance(s, c.granted, c.waitShare)
	}
	r.base = c.base.add(s, c.has(followRecentBase))
	r.queue, r.target = s.standing-r.base, c.target
	if c.has(equalizeShares) {
		r.target += scale(tideSpread, 1/(1+math.Pow(c.window/c.segment/tideKnee, tideSteepness)))
	}
	if c.has(scaleWithRTT) {
		r.target = scale(r.target, min(max(math.Sqrt(float64(r.base)/float64(usualRTT)), 0.6), 3))
	}
	r.empty = r.queue <= min(c.target, r.target/3)+r.allowance/3
	if c.shallow.known(s.at) {
		r.target = c.target
	}
	r.target += r.allowance
	return r
}

func (c *tide) onStep(r reading, load ccc.Load) {
	if !r.empty {
		c.queuedAt = r.at
	}
	if r.queue <= r.target+r.allowance+300*time.Microsecond {
		c.withinAt = r.at
	}
	if c.shallow.rivalReturns(r) {
		c.window *= shallowBackoff
	}
	if c.shallow.rivalPresent(r.at) {
		c.growth = 0
	}
	if !r.empty && r.queue < 2*r.target && !c.rateMode.on {
		updateMean(&c.rateMode.capacity, r.rate, r.length, capacityMemory)
	}
	most := math.Inf(1)
	if c.has(yieldToHost) {
		most = c.host.limit(r, load, c.lostWithin(2*r.rtt, r.at))
	}
	switch {
	case c.inRateMode(r, load):
	case c.growth > 0:
		c.slowStart(r)
	case c.has(acceptFlatDelay) && c.base.routeChanged(r, c.noise.jitter):
		c.growth = startGrowth
	case c.has(slowDownForBase) && r.at >= c.heldUntil && c.base.inSlowdown(r, c.shallow.rivalPresent(r.at)):
	default:
		c.trackTarget(r)
	}
	if c.window > most {
		c.window, c.growth = most, 0
	}
}

// slowStart grows the window exponentially until the queue reaches the target.
func (c *tide) slowStart(r reading) {
	if r.lowest-r.base <= r.target+r.allowance {
		inUse := r.bestRate * (r.base + r.allowance).Seconds()
		c.window = max(c.window, min(c.window*c.growth, 1.15*c.growth*c.growth*inUse+4*c.segment))
		return
	}
	c.window, c.growth = min(c.window, r.bestRate*(r.base+r.target).Seconds()), 0
	c.base.endSlowStart(r.step)
}

// trackTarget moves the window towards the size that would hold the queue at the target.
func (c *tide) trackTarget(r reading) {
	change := float64(r.base+r.target)/float64(r.standing) - 1
	gain := tideGain / (1 + 5*float64(r.allowance)/float64(r.target)) // chasing noise would waste the link
	switch {
	case r.queue > r.target*5/2:
		c.window *= 1 + 2*gain*change
	case r.queue > r.target:
		c.window *= 1 + gain*change - c.extraDecrease(r)
	case c.shallow.rivalPresent(r.at):
	case c.has(growSlowlyAfterLoss) && r.at < c.growSlowlyUntil:
		c.window += min(c.window*change, c.lossGrowth*c.segment*r.delivered/c.window)
	case c.has(slowStartAgain) && r.at-c.queuedAt >= max(roomTime, roomRounds*r.base):
		c.growth = roomGrowth
	default:
		c.window *= 1 + gain*min(change, 1)
	}
}

// extraDecrease returns a further share of the window to give up. A queue that stays over the
// target for more than two round trips belongs to a rival, however small the excess.
func (c *tide) extraDecrease(r reading) float64 {
	if !c.has(decreaseFaster) {
		return 0
	}
	return min(0.02*max(float64(r.at-c.withinAt)/float64(r.rtt)-2, 0), 0.1)
}

func (c *tide) lostWithin(d, now time.Duration) bool { return c.lostAt > 0 && now-c.lostAt < d }

func (c *tide) onLoss(now time.Duration) {
	if c.lostAt = max(now, 1); c.has(watchShallowQueue) {
		c.shallow.onLoss(now)
	}
	if now-c.withinAt < longQueue {
		c.growSlowlyUntil = now + lossMemory
	}
	switch {
	case c.rateMode.on:
		c.rateMode.lost = true
	case c.growth > 0: // the window is far ahead of what got through
		c.window, c.growth = min(c.window, c.steps.last.bestRate*(c.base.rtt+c.noise.last).Seconds()), 0
	default:
		c.window *= c.lossBackoff
	}
}

func scale(d time.Duration, factor float64) time.Duration { return time.Duration(float64(d) * factor) }

// updateMean moves a moving average with the given memory towards a value that held for some time.
func updateMean(mean *float64, value float64, held, memory time.Duration) {
	*mean += (value - *mean) * min(float64(held)/float64(memory), 1)
}
