package overudp

import (
	"time"

	"github.com/neat-go/neat/internal/shared/cubic"
)

// congestion is Cubic, with one reduction for the losses of each window. It undoes a reduction
// once all of those losses have proved spurious (RFC 3708).
type congestion struct {
	cubic  cubic.Cubic
	sample cubic.Sample // what has happened since the last update
	// reducedAt is the latest packet at the last reduction. Chunks that had been sent by then
	// cause no other, however often they are lost (RFC 9260 section 7.2.4).
	reducedAt serial
	// suspects counts, by chunk, the losses since then that have not proved spurious. While
	// there are any, unreduced is what Cubic would be without that reduction.
	suspects  map[tsn]int
	unreduced cubic.Cubic
}

func newCongestion(segment int, rtt time.Duration) congestion {
	c := congestion{cubic: cubic.Cubic{HyStart: true}, sample: cubic.Sample{MinRTT: rtt}}
	c.update(0, segment)
	return c
}

func (c *congestion) window() int { return int(c.cubic.Window()) }

// lose notes the loss of chunk t, which was first sent in the given packet. It reports whether
// that begins a recovery.
func (c *congestion) lose(t tsn, packet, latest serial) (begins bool) {
	if begins = packet > c.reducedAt; begins {
		c.reducedAt, c.sample.Lost = latest, true
		c.suspects, c.unreduced = make(map[tsn]int), c.cubic
	}
	if c.suspects != nil {
		c.suspects[t]++
	}
	return begins
}

// retract notes that a transmission of chunk t has arrived after all, and reports whether it
// had been taken for lost.
func (c *congestion) retract(t tsn) bool {
	if c.suspects[t] == 0 {
		return false
	}
	if c.suspects[t]--; c.suspects[t] == 0 {
		delete(c.suspects, t)
	}
	if len(c.suspects) == 0 {
		c.cubic, c.reducedAt, c.suspects = c.unreduced, 0, nil
	}
	return true
}

// update gives Cubic the sample that has been gathered.
func (c *congestion) update(now time.Duration, segment int) {
	s := c.sample
	s.At, s.Segment, c.sample = now, int64(segment), cubic.Sample{}
	c.cubic.Update(s)
	if c.suspects != nil {
		s.Lost, s.TimedOut = false, false
		c.unreduced.Update(s)
	}
}

// Pacing runs ahead of the window, so that the window remains the limit. The gains are those of
// Linux's TCP.
const slowStartGain, avoidanceGain = 2, 1.2

const (
	// A burst lasts long enough to make up for a late timer, and has at least minBurst packets.
	burstTime = 2 * granularity
	minBurst  = 4
)

// A pacer is a token bucket that spreads a window over a round trip.
type pacer struct {
	tokens float64 // bytes; a packet may go while this is positive
	rate   float64 // bytes per second
	at     time.Duration
}

// refill adds the tokens that are due, and sets the rate from now on.
func (p *pacer) refill(now time.Duration, c *congestion, rtt time.Duration, segment int) {
	burst := max(p.rate*burstTime.Seconds(), float64(minBurst*segment), p.tokens)
	p.tokens, p.at = min(p.tokens+p.rate*(now-p.at).Seconds(), burst), now
	gain := avoidanceGain
	if c.cubic.SlowStart() {
		gain = slowStartGain
	}
	p.rate = gain * float64(c.window()) / rtt.Seconds()
}

// readyAt returns when the next packet may go.
func (p *pacer) readyAt() time.Duration {
	return p.at + time.Duration(-p.tokens/p.rate*float64(time.Second)) + time.Microsecond
}
