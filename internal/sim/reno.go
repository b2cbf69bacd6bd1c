package sim

import (
	"math"
	"time"

	"github.com/neat-go/neat/ccc"
)

// segments is a window or an amount of data, in the unit of the RFCs.
type segments = float64

const (
	initialWindow segments = 10 // RFC 6928
	minThreshold  segments = 2  // RFC 5681
)

// Reno is the congestion control of RFC 5681, to compete with in tests. The
// zero value is ready for one flow.
type Reno struct{ standard }

// Update implements [ccc.Controller].
func (r *Reno) Update(s ccc.Sample) ccc.Bytes { return r.update(s, r) }

func (r *Reno) reduced(ccc.Sample) segments { return r.cwnd / 2 }

func (r *Reno) grow(_ ccc.Sample, acked segments) { r.cwnd += acked / r.cwnd }

// An avoidance is the part in which loss-based algorithms differ.
type avoidance interface {
	// reduced gives the slow-start threshold after a congestion event.
	reduced(ccc.Sample) segments
	// grow raises the window outside slow start and recovery.
	grow(s ccc.Sample, acked segments)
}

// standard is the part that loss-based algorithms share: slow start, one reduction for
// each window of data, timeouts, and no growth of a window that is not being used.
type standard struct {
	cwnd, ssthresh segments
	rtt            time.Duration
	// recovering is what must still be delivered before a loss can concern
	// data that was sent after the last reduction.
	recovering segments

	roundStart time.Duration
	roundAcked segments
	used       segments // delivered in the last round trip
}

func (c *standard) update(s ccc.Sample, a avoidance) ccc.Bytes {
	if c.cwnd == 0 {
		c.cwnd, c.ssthresh, c.used = initialWindow, math.Inf(1), initialWindow
	}
	acked := segments(s.Delivered) / segments(s.Segment)
	c.observe(s, acked)

	switch {
	case timedOut(s):
		if c.cwnd > 1 { // repeated timeouts keep the threshold
			c.ssthresh = max(a.reduced(s), minThreshold)
		}
		c.cwnd, c.recovering = 1, 0
	case c.recovering > 0:
		c.recovering -= acked
	case s.Lost:
		c.recovering = math.Floor(c.cwnd)
		c.ssthresh = max(a.reduced(s), minThreshold)
		c.cwnd = c.ssthresh
	case c.underused():
	case c.cwnd < c.ssthresh:
		c.cwnd = min(c.cwnd+acked, c.ssthresh)
	default:
		a.grow(s, acked)
	}
	return ccc.Bytes(c.cwnd * segments(s.Segment))
}

func timedOut(s ccc.Sample) bool { return s.Lost && s.RTT == 0 }

// observe tracks the round trip, and how much is delivered in one.
func (c *standard) observe(s ccc.Sample, acked segments) {
	if s.RTT == 0 {
		return
	}
	c.rtt = s.RTT
	c.roundAcked += acked
	if elapsed := s.At - c.roundStart; elapsed >= c.rtt {
		c.used = c.roundAcked * float64(c.rtt) / float64(elapsed)
		c.roundStart, c.roundAcked = s.At, 0
	}
}

// underused reports that the application, not the window, limits the flow.
// Deliveries lag: in slow start the window doubles twice before they show it.
func (c *standard) underused() bool {
	return c.cwnd > max(initialWindow, 4*max(c.used, c.roundAcked))
}
