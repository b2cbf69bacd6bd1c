package lbe

import (
	"time"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/ccc/internal/tcpconst"
)

const (
	// A round's rate is the capacity times one of these gains. One round in probeEvery probes
	// for more capacity.
	steadyGain, probeGain, maxGrowthGain, drainGain = 0.96, 1.15, 1.6, 0.8
	probeEvery                                      = 12
	// A flow that has hardly begun grows by startGain, until its rate has not grown for
	// startRounds rounds.
	startGain, startRounds = 2.2, 3

	minBulkRate = 20_000 // bytes per second
	// minBackQueue is well above the tick of a peer's clock.
	minBackQueue = 20 * time.Millisecond
)

// In rateMode, Tide controls its rate and ignores the delay, because the delay is caused by a
// bulk transfer in the other direction. The rate stays just under the capacity, so a loss
// means a rival, and lowers the estimate of the capacity.
type rateMode struct {
	on         bool
	evidenceAt time.Duration // when there last was a sign of such a transfer
	// emptyBack is the lowest delay of the way back since the queue was empty, if hasBack.
	emptyBack time.Duration
	hasBack   bool
	forwardAt time.Duration // when the queue was last not on the way back

	// capacity is the rate to hold, in bytes per second. Outside rate mode it follows the
	// flow's own rate.
	capacity        float64
	now, before     rateRound
	rounds          int // since the last probe or loss
	startRoundsLeft int // rounds of fast growth that are left
	lost            bool
}

type rateRound struct {
	began           time.Duration
	gain, delivered float64
}

// queuedOnWayBack reports whether one-way delays show that most of the queue is on the reverse
// path.
func (u *rateMode) queuedOnWayBack(r reading) bool {
	if !r.hasBack {
		return false
	}
	if !u.hasBack || r.back < u.emptyBack || r.empty {
		u.emptyBack, u.hasBack = r.back, true
	}
	if r.queue < minBackQueue || r.back-u.emptyBack < r.queue*3/4 {
		u.forwardAt = r.at
	}
	return r.at-u.forwardAt > r.rtt // a delayed ACK is no queue
}

// inRateMode starts, advances or ends rate mode, and reports whether it is on.
func (c *tide) inRateMode(r reading, load ccc.Load) bool {
	u := &c.rateMode
	evidence := c.has(rateModeOnOneWay) && u.queuedOnWayBack(r) || c.has(rateModeOnHostLoad) && load.Opposite > minBulkRate
	if evidence {
		u.evidenceAt = r.at
	}
	u.now.delivered += r.delivered
	switch {
	case !u.on && evidence && (r.at-c.withinAt > 2*r.rtt || c.growth == startGrowth && c.withinAt < r.at): // a server that the window holds back would end its slow start
		c.growth, u.on, u.rounds, u.startRoundsLeft, u.capacity = 0, true, 0, 0, max(u.capacity, r.rate)
		u.now, u.before = rateRound{began: r.at, gain: probeGain}, rateRound{began: r.at}
		if u.capacity*r.rtt.Seconds() < 4*tcpconst.InitialWindow*c.segment { // the flow has hardly begun
			u.now.gain, u.startRoundsLeft = startGain, startRounds
		}
	case !u.on || r.at-u.now.began < r.rtt*9/4: // a new window takes that long to show
		return u.on
	case r.at-min(u.evidenceAt, c.queuedAt) > 8*r.rtt: // the wait is long because a base RTT measured beside the transfer makes its troughs look empty
		u.on = false
		u.capacity *= drainGain // a rival's queue may have ended the mode, which must not start as high next time
		return false
	default:
		u.nextRound(r, r.rate*r.rtt.Seconds() < 0.8*c.window)
	}
	c.window = u.now.gain * u.capacity * r.rtt.Seconds()
	return true
}

// nextRound sets the gain. The window may be unused, as while a server's own is growing.
func (u *rateMode) nextRound(r reading, unused bool) {
	// Acknowledgements leave a queue in bursts, so the rate of one round is too rough.
	rate := (u.now.delivered + u.before.delivered) / (r.at - u.before.began).Seconds()
	gain, growth, probing := steadyGain, rate/u.capacity-1, u.now.gain > 1
	switch u.capacity, u.rounds = max(u.capacity, rate), u.rounds+1; {
	case u.lost:
		if gain, u.rounds, u.startRoundsLeft = drainGain, 0, 0; !probing && u.before.gain <= 1 {
			u.capacity *= drainGain
		}
	case u.startRoundsLeft > 0:
		if gain = startGain; growth > 0.1 {
			u.startRoundsLeft = startRounds
		} else if !unused {
			u.startRoundsLeft--
		}
	case growth > 0.05: // a little may be chance, and fast growth would then overflow the buffer
		gain, u.rounds = min(1+3*growth, maxGrowthGain), 0
	case probing && (unused || u.before.gain <= 1):
		gain = u.now.gain
	case probing:
		gain = drainGain
	case u.rounds >= probeEvery:
		gain, u.rounds = probeGain, 0
	}
	u.before, u.now, u.lost = u.now, rateRound{began: r.at, gain: gain}, false
}
