package cubic

import (
	"math"
	"time"
)

const (
	// A fall of the RTT counts if it is at least minFall, and begins within fullShare of the
	// RTT at the last loss. Such a fall follows a full buffer, and is neither noise nor BBR's
	// probing.
	minFall   = 0.06
	fullShare = 0.93

	// The lowest RTT of a round trip hides the very peak, and so part of a fall.
	hiddenFall = 1.08
	// Jitter can look like falls, so at most maxUnforced back-offs follow each real loss.
	maxUnforced = 2

	// maxCredit bounds how many of our own losses are remembered against later falls.
	maxCredit = 2
)

// A backoffCounter counts the back-offs that a flow owes. A drop-tail queue drops from bursts,
// so it spares a paced flow, which then takes up to twice its share. But each back-off on a
// full link lowers the RTT, by the factor Beta if all flows back off. So the falls of the RTT
// tell how often the average flow backs off.
type backoffCounter struct {
	full         time.Duration // the RTT at our last loss
	peak, trough time.Duration
	varies       bool // full differs from its last value, as on LTE, where falls mean nothing
	owed         float64
	unforced     int // back-offs without a loss, since the last loss
}

func (c *backoffCounter) lost(rtt time.Duration) {
	c.varies = c.full > 0 && !alike(c.full, max(rtt, c.peak))
	c.full, c.owed, c.unforced = max(rtt, c.peak), max(c.owed-1, -maxCredit), 0
}

// ahead reports whether we have backed off more often than the average flow.
func (c *backoffCounter) ahead() bool { return c.owed < -1 }

// due takes the lowest RTT of each round trip, and reports whether a back-off is owed. The
// fraction slack of each fall is not counted.
func (c *backoffCounter) due(rtt time.Duration, slack float64) bool {
	if rtt == 0 {
		return false
	}
	fell := float64(c.trough) < (1-minFall)*float64(c.peak)
	switch {
	case rtt < c.trough:
		c.trough = rtt
	case !fell && rtt >= c.peak:
		c.peak, c.trough = rtt, rtt
	case fell:
		if !c.varies && alike(c.peak, c.full) {
			c.owed = min(c.owed+(1-slack)*hiddenFall*math.Log(float64(c.trough)/float64(c.peak))/math.Log(Beta), 1)
		}
		c.peak, c.trough = rtt, rtt
	}
	// Half a back-off is rounded up only when the buffer is full again, which is when
	// an ordinary flow would meet its loss.
	if c.owed < 0.5 || c.unforced == maxUnforced || fell || float64(rtt) < fullShare*float64(c.full) {
		return false
	}
	c.owed, c.unforced = c.owed-1, c.unforced+1
	return true
}

func alike(a, b time.Duration) bool { return float64(min(a, b)) >= fullShare*float64(max(a, b)) }
