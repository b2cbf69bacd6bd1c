package cubic

import (
	"cmp"
	"time"

	"github.com/neat-go/neat/ccc"
)

// assumedRTT times the round trips until one has been measured.
const assumedRTT = 100 * time.Millisecond

// HyStart's thresholds, as Linux has them.
const (
	hyStartWindow = 16 // segments
	minDelayRise  = 4 * time.Millisecond
	maxDelayRise  = 16 * time.Millisecond
)

// rounds measures each round trip. The zero value is ready for use.
type rounds struct {
	smoothed, base time.Duration
	timedAt        time.Duration

	began     time.Duration
	delivered ccc.Bytes
	lowest    time.Duration

	lastLowest time.Duration
	inUse      [2]float64 // bytes, in the last two
}

// add reports whether s ends a round trip.
func (r *rounds) add(s ccc.Sample) bool {
	if r.smoothed == 0 {
		r.smoothed = cmp.Or(s.RTT, s.MinRTT)
	}
	if s.RTT > 0 {
		// By time, since a round trip may have one sample or thousands.
		weight := min(float64(s.At-r.timedAt)/float64(r.smoothed), 0.5)
		r.smoothed += time.Duration(weight * float64(s.RTT-r.smoothed))
		r.timedAt, r.lowest, r.base = s.At, min(cmp.Or(r.lowest, s.RTT), s.RTT), min(cmp.Or(r.base, s.RTT), s.RTT)
	}
	r.delivered += s.Delivered
	elapsed := s.At - r.began
	if elapsed < r.rtt() {
		return false
	}
	r.inUse = [2]float64{float64(r.delivered) * float64(max(r.rtt(), hostDelay)) / float64(max(elapsed, hostDelay)), r.inUse[0]}
	r.lastLowest, r.began, r.delivered, r.lowest = r.lowest, s.At, 0, 0
	return true
}

// hostDelay is what the hosts add to a round trip without any RTT showing it.
const hostDelay = time.Millisecond

func (r *rounds) rtt() time.Duration { return cmp.Or(r.smoothed, assumedRTT) }

// used returns the bytes that the flow keeps in flight.
func (r *rounds) used() float64 { return max(r.inUse[0], r.inUse[1]) }

// queueing reports whether the whole of the last round trip was delayed.
func (r *rounds) queueing() bool {
	return r.lastLowest > r.base+min(max(r.base/8, minDelayRise), maxDelayRise)
}
