package ccc

import (
	"math"
	"time"

	"golang.org/x/sys/unix"
)

// microseconds converts a time in TCP_INFO, where all ones means unknown.
func microseconds(n uint32) time.Duration {
	if n == math.MaxUint32 {
		return 0
	}
	return time.Duration(n) * time.Microsecond
}

// newMinRTT returns the kernel's lowest RTT if it differs from the one before.
// An old one must not be repeated: it would outlive a change of route.
func newMinRTT(now, before *unix.TCPInfo) time.Duration {
	if now.Min_rtt == before.Min_rtt {
		return 0
	}
	return microseconds(now.Min_rtt)
}

// lossEpisodes turns the kernel's counters, which keep rising while one loss is
// repaired, into one signal for each.
type lossEpisodes struct{ quietUntil time.Duration }

func (e *lossEpisodes) began(symptom bool, at, rtt time.Duration) bool {
	if !symptom || at < e.quietUntil {
		return false
	}
	// It takes one round trip to repair the loss, and one for the smaller window to act.
	e.quietUntil = at + 2*rtt
	return true
}
