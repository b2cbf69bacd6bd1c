package lab

import (
	"math/rand/v2"
	"time"
)

// A fate is what a shaper decides for a packet.
type fate int

const (
	accepted   fate = iota
	overflowed      // the buffer was full
	lost            // by chance
)

// A shaper is the model of one direction of a link. It works from arrival
// times alone, so its answers do not depend on when it is asked.
type shaper struct {
	link   Link
	random *rand.Rand

	busyUntil time.Time // when the bottleneck has sent all that it accepted
	lastDue   time.Time
}

func newShaper(link Link, seed, stream uint64) shaper {
	return shaper{link: link, random: rand.New(rand.NewPCG(seed, stream))} //nolint:gosec // Runs must repeat.
}

// admit returns when a packet of the given size reaches the far end, if it does.
func (s *shaper) admit(arrival time.Time, bytes int) (due time.Time, _ fate) {
	// Drawing both for every packet ties the nth packet's luck to the seed,
	// whatever happened to those before it.
	luck, jitter := Probability(s.random.Float64()), s.random.Float64()
	if luck < s.link.Loss {
		return time.Time{}, lost
	}
	start := latest(arrival, s.busyUntil)
	if s.link.Rate > 0 && start.Sub(arrival) > s.link.Buffer {
		return time.Time{}, overflowed
	}
	s.busyUntil = start.Add(s.link.Rate.timeFor(bytes))
	delay := s.link.RTT/2 + time.Duration(jitter*float64(s.link.Jitter))
	s.lastDue = latest(s.lastDue, s.busyUntil.Add(delay))
	return s.lastDue, accepted
}

// happens draws only for a chance above zero, so that it leaves the luck of
// other links as it is.
func (s *shaper) happens(chance Probability) bool {
	return chance > 0 && Probability(s.random.Float64()) < chance
}

// empty forgets the packets accepted so far.
func (s *shaper) empty() { s.busyUntil, s.lastDue = time.Time{}, time.Time{} }

func latest(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
