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
	rates     [2]float64 // bytes per second, in the last two

	latest  time.Duration
	shortAt time.Duration // when an RTT last showed no queue
}

func (r *rounds) add(s ccc.Sample) {
	if r.smoothed == 0 {
		r.smoothed = cmp.Or(s.RTT, s.MinRTT)
	}
	if s.RTT > 0 {
		// By time, since a round trip may have one sample or thousands.
		weight := min(float64(s.At-r.timedAt)/float64(r.smoothed), 0.5)
		r.smoothed += time.Duration(weight * float64(s.RTT-r.smoothed))
		r.timedAt, r.latest, r.base = s.At, min(s.RTT, 2*r.smoothed), min(cmp.Or(r.base, s.RTT), s.RTT)
		if s.RTT <= r.base+min(max(r.base/8, minDelayRise), maxDelayRise) {
			r.shortAt = s.At
		}
	}
	r.delivered += s.Delivered
	elapsed := s.At - r.began
	if elapsed < max(r.rtt(), hostDelay) {
		return
	}
	r.rates = [2]float64{float64(r.delivered) / elapsed.Seconds(), r.rates[0]}
	r.began, r.delivered = s.At, 0
}

// hostDelay is what the hosts add to a round trip without any RTT showing it.
const hostDelay = time.Millisecond

func (r *rounds) rtt() time.Duration { return cmp.Or(r.smoothed, assumedRTT) }

// used returns the bytes that the flow keeps in flight.
func (r *rounds) used() float64 {
	return max(r.rates[0], r.rates[1]) * max(r.rtt(), r.latest, hostDelay).Seconds()
}

// queueing reports whether every RTT of the last half round trip showed a queue.
func (r *rounds) queueing() bool { return r.timedAt-r.shortAt > r.base/2 }
