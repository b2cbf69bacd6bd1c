package overudp

import "time"

const (
	// granularity is how late Go's timers can be.
	granularity = time.Millisecond
	// minProbeTimeout keeps a busy machine's pauses from causing probes.
	minProbeTimeout = 10 * time.Millisecond
	// As in Linux's TCP, minRTO comes on top of the round trip. It covers a peer's delayed SACK.
	minRTO, maxRTO = 200 * time.Millisecond, 10 * time.Second
)

// roundTrips estimates the round-trip time (RFC 9260 section 6.3.1).
type roundTrips struct {
	smoothed, variation, lowest, latest time.Duration
	measuredAt                          time.Duration
	measured                            bool // by data, and not only by the handshake or a heartbeat
}

// assume sets the estimate, unless data has measured it.
func (r *roundTrips) assume(rtt time.Duration) {
	if rtt = max(rtt, time.Microsecond); !r.measured {
		r.smoothed, r.variation, r.lowest, r.latest = rtt, rtt/4, rtt, rtt
	}
}

func (r *roundTrips) add(rtt, now time.Duration) {
	r.assume(rtt)
	r.variation += ((r.smoothed - rtt).Abs() - r.variation) / 4
	r.smoothed += (rtt - r.smoothed) / 8
	r.lowest, r.latest, r.measuredAt, r.measured = min(r.lowest, rtt), rtt, now, true
}

// stale reports whether a new measurement is needed. Packets that are far apart give none by
// themselves, because the peer delays each SACK.
func (r *roundTrips) stale(now time.Duration) bool {
	return now-r.measuredAt > max(r.lowest/2, sackDelay)
}

// probeTimeout is the silence after which a tail loss probe goes out (RFC 8985 section 7.2). It
// has no term for a delayed SACK, because the last chunk of a burst asks for one at once.
func (r *roundTrips) probeTimeout() time.Duration {
	return min(max(2*r.smoothed, r.smoothed+4*r.variation, minProbeTimeout), maxRTO)
}

// timeout returns the retransmission timeout, after it has been doubled so many times.
func (r *roundTrips) timeout(doublings int) time.Duration {
	return min(min(r.smoothed+max(4*r.variation, minRTO), maxRTO)<<min(doublings, 10), maxRTO)
}
