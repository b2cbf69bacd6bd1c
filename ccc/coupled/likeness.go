package coupled

import (
	"fmt"
	"math"
	"time"
)

// Flows in one queue see their delays move together, and lose packets at the same
// rate (RFC 8382). A likeness tests a member against its coordinator for both.

const (
	// The statistics decay over likenessRounds, and count from half of that.
	likenessRounds = 32
	// A verdict on the delay must hold for this many round trips in a row.
	verdictRounds = 16

	// Differences in delay below leastDifference are noise.
	leastDifference = 5 * time.Millisecond
	// In separate queues the difference varies about as much as the delays do.
	separateShare = 0.6
	// To one host, RTTs that differ by more than offsetShare are of two routes.
	offsetShare = 0.25

	// A member is on a path of its own once it has had leastLosses, at lossRatio times
	// the rate of the others. In one queue a small flow may lose in every event, so
	// the others must also have had few.
	leastLosses = 12
	lossRatio   = 8
	lossMemory  = 0.97 // of the counts, at each of its losses
)

type likeness struct {
	own, theirs, difference moments // of RTTs, in seconds
	rounds, unlike          int

	losses, bytes           float64
	theirLosses, theirBytes float64
	last                    totals

	verdict string // why it should be uncoupled
}

// totals are the counts of a member and of the others at its last loss.
type totals struct{ bytes, theirBytes float64 }

type moments struct{ mean, variance float64 }

func (m *moments) add(value, weight float64) {
	off := value - m.mean
	m.mean += weight * off
	m.variance = (1 - weight) * (m.variance + weight*off*off)
}

// compare follows each of m's round trips.
func (l *likeness) compare(m *Member, b *bundle) {
	// Only a full window gives a receiver a true RTT.
	if c := b.coordinator; m.use.rtt.value == 0 || m.use.inFlight < 4*m.segment || c.use.inFlight < 4*c.segment || m.use.at-m.use.rtt.at > b.roundTrip() {
		return
	}
	own, theirs := m.use.rtt.value.Seconds(), b.rtt.value.Seconds()
	l.rounds++
	weight := 1 / float64(min(l.rounds, likenessRounds))
	l.own.add(own, weight)
	l.theirs.add(theirs, weight)
	l.difference.add(own-theirs, weight)

	spread := math.Sqrt(l.difference.variance)
	separate := spread > leastDifference.Seconds() && spread > separateShare*math.Sqrt(max(l.own.variance, l.theirs.variance))
	offset := b.path != "" && math.Abs(l.difference.mean) > max(offsetShare*min(l.own.mean, l.theirs.mean), 2*leastDifference.Seconds())
	if m.use.limited && b.coordinator.use.limited || l.rounds < likenessRounds/2 || !separate && !offset {
		l.unlike = 0
		return
	}
	if l.unlike++; l.unlike < verdictRounds {
		return
	}
	if l.verdict = "its delay does not rise and fall with the others'"; offset {
		l.verdict = fmt.Sprintf("its RTT is %.0f ms, and the others' %.0f ms", 1000*l.own.mean, 1000*l.theirs.mean)
	}
}

// offset returns by how much the member's route is longer than the bundle's first.
func (l *likeness) offset(b *bundle) time.Duration {
	if b.path != "" || l.rounds == 0 {
		return 0
	}
	return time.Duration(l.difference.mean * float64(time.Second))
}

// lost follows each of m's losses.
func (l *likeness) lost(m *Member, b *bundle) {
	now := totals{bytes: float64(m.delivered)}
	for _, other := range b.members {
		if other != m {
			other.likeness.theirLosses++
			now.theirBytes += float64(other.delivered)
		}
	}
	if l.losses > 0 {
		l.bytes += now.bytes - l.last.bytes
		l.theirBytes += max(now.theirBytes-l.last.theirBytes, 0)
	}
	l.last, l.losses = now, l.losses*lossMemory+1
	l.bytes, l.theirBytes, l.theirLosses = l.bytes*lossMemory, l.theirBytes*lossMemory, l.theirLosses*lossMemory
	if l.losses >= leastLosses && l.losses > lossRatio/2*(l.theirLosses+1) && l.losses*l.theirBytes > lossRatio*(l.theirLosses+1)*l.bytes {
		l.verdict = "it loses packets that the others do not"
	}
}
