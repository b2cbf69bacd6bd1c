package coupled

import "time"

// A smoothed RTT follows its samples within about a round trip, however many.
type smoothed struct{ value, at time.Duration }

func (r *smoothed) add(at, rtt time.Duration) {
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

// A recentLowest is about the lowest RTT of a short time.
type recentLowest struct{ value, at time.Duration }

func (r *recentLowest) add(at, rtt, lasts time.Duration) {
	if rtt > 0 && (rtt <= r.value || at-r.at > lasts) {
		r.value, r.at = rtt, at
	}
}
