package cubic

import (
	"cmp"
	"time"
)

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
	delivered int64
	rates     [2]float64 // bytes per second, in the last two round trips

	// Of this round trip and the last.
	lowest   [2]time.Duration
	inFlight [2]int64

	latest  time.Duration
	shortAt time.Duration // when an RTT last showed no queue
}

// add reports whether s ends a round trip.
func (r *rounds) add(s Sample) bool {
	if r.smoothed == 0 {
		r.smoothed = cmp.Or(s.RTT, s.MinRTT)
	}
	if s.RTT > 0 {
		// By time, since a round trip may have one sample or thousands.
		weight := min(float64(s.At-r.timedAt)/float64(r.smoothed), 0.5)
		r.smoothed += time.Duration(weight * float64(s.RTT-r.smoothed))
		r.timedAt, r.latest, r.base = s.At, min(s.RTT, 2*r.smoothed), min(cmp.Or(r.base, s.RTT), s.RTT)
		r.lowest[0] = min(cmp.Or(r.lowest[0], s.RTT), s.RTT)
		if s.RTT <= r.base+min(max(r.base/8, minDelayRise), maxDelayRise) {
			r.shortAt = s.At
		}
	}
	r.delivered, r.inFlight[0] = r.delivered+s.Delivered, max(r.inFlight[0], s.InFlight)
	elapsed := s.At - r.began
	if elapsed < max(r.rtt(), hostDelay) {
		return false
	}
	r.rates = [2]float64{float64(r.delivered) / elapsed.Seconds(), r.rates[0]}
	r.began, r.delivered = s.At, 0
	r.lowest, r.inFlight = [2]time.Duration{0, r.lowest[0]}, [2]int64{0, r.inFlight[0]}
	return true
}

// hostDelay is what the hosts add to a round trip without any RTT showing it.
const hostDelay = time.Millisecond

func (r *rounds) rtt() time.Duration { return cmp.Or(r.smoothed, AssumedRTT) }

// used returns the bytes that the flow keeps in flight.
func (r *rounds) used() float64 {
	delivering := max(r.rates[0], r.rates[1]) * max(r.rtt(), r.latest, hostDelay).Seconds()
	// Data that waits for a delayed ACK uses the window too. A burst into a full queue does not.
	return min(max(delivering, float64(max(r.inFlight[0], r.inFlight[1]))), 2*delivering)
}

// queueing reports whether every RTT of the last half round trip showed a queue.
func (r *rounds) queueing() bool { return r.timedAt-r.shortAt > r.base/2 }
