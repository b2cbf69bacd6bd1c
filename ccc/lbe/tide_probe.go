package lbe

import "time"

// A delay alone does not say whose it is. So Tide now and then changes its
// window, and watches whether the delay follows.
//
// A dip finds a base RTT that is too high: the queue of an earlier scavenger,
// taken for part of the path. A lift finds one that is too low. Where the link
// is full, whoever fills it, more data in flight makes a longer queue. If the
// delay stays, it is not the bottleneck's: the route has changed, or the
// acknowledgements are queueing. tide_lift.go judges that.

const (
	// liftFloor keeps the readings around a lift clear of delayed ACKs.
	liftFloor = 6 // segments

	phaseRounds = 1.5 // one round trip to take effect, and a step to measure
	openRounds  = 6   // for the sender to start using a lift

	// Lifts begin once the rate has been below ownShare of the best for a
	// while, and become rarer while they find the link full.
	ownShare      = 0.85
	firstLiftWait = 1500 * time.Millisecond
	lastLiftWait  = 12 * time.Second

	dipPause  = 4 * time.Second
	dipRounds = 40 // the pause on a long path
	// dipResponse is the least by which a dip shortens a real queue.
	dipResponse = 1500 * time.Microsecond
)

type probePhase int

const (
	resting probePhase = iota
	dipping
	settling // a change of the window has yet to show
	beforeLift
	lifted
	afterLift
)

type prober struct {
	phase        probePhase
	began, until time.Duration

	level     time.Duration // the RTT of late
	depth     float64       // of a dip, as a share of the window
	dipFrom   time.Duration // the RTT before it
	queueReal bool          // the last dip shortened the queue

	low, lift           float64       // bytes: the window around a lift, and the lift
	usedAt              time.Duration // when the flow first filled this lift, or zero
	first, before, high reading
	flatLifts           int // in a row

	// In bytes per second: the best rate of this flow, and the link's as the
	// last lift that filled it showed. That is zero until one has.
	best, capacity float64
	owned          bool // the best rate is known to be the link's

	wait              time.Duration
	nextLift, nextDip time.Duration
	cruise            cruise
}

// shape returns what the flow gets of window in this phase.
func (p *prober) shape(window float64) float64 {
	switch p.phase {
	case dipping:
		return window * (1 - p.depth)
	case beforeLift, afterLift:
		return p.low
	case lifted:
		return p.low + p.lift
	default:
		return window
	}
}

// leap is how far the window may open at once: a small lift goes in whole.
func (p *prober) leap() float64 {
	if p.phase == lifted && !p.cruise.on {
		return p.lift
	}
	return 0
}

// settle follows the end of a climb, whose overshoot is still in the queue.
func (p *prober) settle(s step) {
	p.wait, p.nextDip = firstLiftWait, s.at+max(dipPause/4, dipRounds/4*s.rtt)
	if p.nextLift == 0 || p.capacity > 0 {
		p.nextLift = s.at + max(2*p.wait, dipRounds/2*s.rtt)
	}
	p.begin(settling, s)
	p.until += s.rtt
}

// abandon ends a lift, since a loss shows that the link is full.
func (p *prober) abandon(c *tide, now time.Duration) {
	switch {
	case p.cruise.on && p.cruise.confirmed:
		p.strike(c, c.steps.last, rivalStrike)
	case p.phase >= beforeLift:
		p.cruise.on = false
		p.backOff(now)
	}
}

// suspend drops a probe without a verdict.
func (p *prober) suspend(now time.Duration) {
	p.phase, p.flatLifts, p.dipFrom, p.cruise.on = resting, 0, 0, false
	p.nextLift = max(p.nextLift, now+firstLiftWait)
}

func (p *prober) backOff(now time.Duration) {
	p.phase, p.flatLifts, p.wait = resting, 0, min(2*p.wait, lastLiftWait)
	p.nextLift = now + p.wait
}

func (p *prober) begin(phase probePhase, s step) {
	p.phase, p.began, p.usedAt, p.until = phase, s.at, 0, s.at+time.Duration(phaseRounds*float64(s.rtt))
}

// advance takes a step, and reports whether a probe has the window in hand.
func (p *prober) advance(c *tide, s step, target time.Duration) bool {
	p.observe(s)
	switch {
	case p.phase == resting:
		return p.consider(c, s, target)
	case s.at < p.until:
	case p.phase == dipping:
		p.begin(settling, s)
	case p.phase == settling:
		p.phase, p.dipFrom = resting, 0
	case p.phase == beforeLift:
		p.before = reading{at: s.at, rtt: s.rtt}
		p.begin(lifted, s)
	case p.phase == afterLift:
		p.judge(c, s)
	case p.usedAt > 0 || s.at-p.began >= openRounds*s.rtt:
		p.high = reading{at: s.at, rtt: s.rtt, rate: min(s.bestRate, (p.low+p.lift)/s.rtt.Seconds()), used: p.usedAt > 0, clear: c.wayOut.clear}
		p.begin(afterLift, s)
		if p.cruise.on {
			p.until += s.rtt / 2
		}
	}
	return true
}

func (p *prober) observe(s step) {
	if !p.cruise.on || !p.owned { // queued ACKs come in bunches, which exaggerate the rate
		p.best = max(p.best, s.steadyRate)
	}
	p.level += (s.rtt - p.level) / 8
	if p.dipFrom-s.rtt >= dipResponse {
		p.queueReal = true
	}
	if p.phase == lifted && p.usedAt == 0 && s.at-p.began >= s.rtt && s.inFlight > 0.95*p.low+0.75*p.lift {
		// The burst that filled it has its own queue, for one round trip.
		p.usedAt, p.until = s.at, max(p.until, s.at+s.rtt*3/4)
	}
}

func (p *prober) consider(c *tide, s step, target time.Duration) bool {
	queue := s.standing - c.base
	heldBack := c.emptySteps < roomSteps/4 && s.inFlight > c.window/2
	nearTarget := queue < target*3/2
	// The first lift is for the link's rate. Others need a doubt about the delay.
	doubt := p.capacity == 0 || s.bestRate < ownShare*p.best && (!nearTarget || !p.queueReal)
	shallow := s.at < c.shallowUntil && queue < liftDelay // a lift would overflow the buffer
	if !doubt || shallow || !heldBack && p.capacity > 0 {
		p.nextLift = max(p.nextLift, s.at+firstLiftWait)
	}
	if s.steadyRate >= ownShare*p.best {
		p.wait = firstLiftWait
	}
	// Only if several scavengers dip together does their queue drain.
	othersDip, pause := p.level-s.rtt > max(dipResponse, (p.level-c.base)/4), max(dipPause, dipRounds*s.rtt)
	switch {
	case !heldBack:
	case s.at >= p.nextLift, queue > longQueue && c.wayOut.clear && s.at-p.began > firstLiftWait:
		p.beginLift(c, s, queue)
	case nearTarget && (s.at >= p.nextDip || othersDip && s.at >= p.nextDip-pause*2/3):
		p.nextDip, p.dipFrom, p.queueReal = s.at+pause, p.level, false
		p.depth = min(max(2.5*float64(target)/float64(s.rtt), 0.05), 0.5)
		p.begin(dipping, s)
	}
	return p.phase != resting
}
