package selection

import (
	"time"

	"github.com/neat-go/neat/transports"
)

// From RFC 8305 section 8.
const (
	resolutionDelay = 50 * time.Millisecond
	attemptDelay    = 250 * time.Millisecond
	minAttemptGap   = 10 * time.Millisecond
)

const (
	// minKnownDelay keeps a busy scheduler from looking like a dead path.
	minKnownDelay = 25 * time.Millisecond

	// A TCP handshake and one of TLS 1.2.
	tlsRoundTrips = 3

	// connectionlessDelay is how long a better candidate gets before one like
	// UDP, which wins as soon as it starts. It outlasts a lost SYN.
	connectionlessDelay = 3 * time.Second

	// readyDelay is how long an open association gets. It has no handshake to
	// lose, so only a busy host, or TLS with a dead peer, makes it slow.
	readyDelay = time.Second

	maxPolicyDelay = time.Minute
)

// gap returns how long after last, which is still running, next starts.
func gap(last, next *entrant, all []*entrant) time.Duration {
	switch {
	case !next.traits.Handshake:
		return connectionlessDelay
	case last.ready:
		return readyDelay
	case lastResort(last) && !lastResort(next): // its address came late
		return minAttemptGap
	default:
		return max(delayOf(last, all)/time.Duration(max(last.sharers, 1)), minAttemptGap)
	}
}

// delayOf returns the attempt delay that suits an entrant.
func delayOf(last *entrant, all []*entrant) time.Duration {
	if last.delay > 0 {
		return last.delay
	}
	rtt := expectedRTT(last, all)
	if rtt == 0 {
		return attemptDelay
	}
	trips := 1
	if last.secure {
		trips = tlsRoundTrips
	}
	if last.Transport == transports.QUIC { // one handshake does both, and the server may ask for a retry
		trips = 2
	} else if last.traits.Multistream { // SCTP's handshake has four parts
		trips++
	}
	return min(max(time.Duration(2*trips)*rtt, minKnownDelay), attemptDelay)
}

// expectedRTT is the path's own, or else the longest known to the same host.
func expectedRTT(own *entrant, all []*entrant) (rtt time.Duration) {
	if own.rtt > 0 {
		return own.rtt
	}
	for _, e := range all {
		rtt = max(rtt, e.rtt)
	}
	return rtt
}
