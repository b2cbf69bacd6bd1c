package coupled

import "time"

// A smoothedRTT follows its samples within about a round trip, however many samples there are.
type smoothedRTT struct{ value, at time.Duration }

func (r *smoothedRTT) add(at, rtt time.Duration) {
	switch {
	case rtt <= 0:
		return
	case r.value == 0:
		r.value = rtt
	default:
		weight := min(2*float64(max(at-r.at, 0))/float64(r.value), 0.5)
		r.value += time.Duration(weight * float64(min(rtt, 4*r.value)-r.value))
	}
	r.at = at
}

// A recentLowest approximates the lowest RTT of the recent past.
type recentLowest struct{ value, at time.Duration }

func (r *recentLowest) add(at, rtt, lasts time.Duration) {
	if rtt > 0 && (rtt <= r.value || at-r.at > lasts) {
		r.value, r.at = rtt, at
	}
}
