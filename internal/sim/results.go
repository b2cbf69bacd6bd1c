package sim

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/neat-go/neat/ccc"
)

// Delivered is the data acknowledged up to and including the given time.
// A segment counts once, however often it was sent.
func (f *Flow) Delivered(at time.Duration) ccc.Bytes {
	f.net.mustHaveRun(at)
	return f.deliveries.latest(at)
}

// Goodput is the mean rate of delivery between two times.
func (f *Flow) Goodput(from, to time.Duration) Rate {
	mustBeInterval(from, to)
	return Rate(float64(f.Delivered(to)-f.Delivered(from)) * 8 / (to - from).Seconds())
}

// Window is the controller's latest answer at the given time, or zero before
// the flow started.
func (f *Flow) Window(at time.Duration) ccc.Bytes {
	f.net.mustHaveRun(at)
	return f.windows.latest(at)
}

// Losses is the number of the flow's packets that the path has dropped so far.
func (f *Flow) Losses() int { return f.losses }

// Finished reports whether all of [Sender.Size] has been acknowledged, and when.
func (f *Flow) Finished() (at time.Duration, ok bool) {
	if !f.complete() {
		return 0, false
	}
	return f.deliveries.times[len(f.deliveries.times)-1], true
}

// QueueDelay is a percentile, from 0 to 100, of the time spent waiting by the
// packets that left the queue between two times. It is zero if none did.
func (p *Path) QueueDelay(from, to time.Duration, percentile float64) time.Duration {
	p.net.mustHaveRun(to)
	return percentileOf(&p.waits, from, to, percentile)
}

func percentileOf(times *series[time.Duration], from, to time.Duration, percentile float64) time.Duration {
	mustBeInterval(from, to)
	if percentile < 0 || percentile > 100 {
		panic(fmt.Sprintf("sim: percentile %v is not from 0 to 100", percentile))
	}
	waits := slices.Clone(times.values[times.count(from):times.count(to)])
	if len(waits) == 0 {
		return 0
	}
	slices.Sort(waits)
	rank := int(math.Ceil(percentile / 100 * float64(len(waits))))
	return waits[max(rank, 1)-1]
}

// mustHaveRun panics for a time that has not been simulated yet. A test could
// otherwise pass on empty results.
func (n *Network) mustHaveRun(until time.Duration) {
	if until > n.now {
		panic(fmt.Sprintf("sim: asked about %v, but ran only until %v", until, n.now))
	}
}

func mustBeInterval(from, to time.Duration) {
	if from >= to {
		panic(fmt.Sprintf("sim: %v to %v is no interval", from, to))
	}
}

// A series is a list of values in order of time.
type series[T any] struct {
	times  []time.Duration
	values []T

	resolution time.Duration
	slotEnd    time.Duration // until which a new value replaces the last
}

func (s *series[T]) add(at time.Duration, v T) {
	if s.resolution > 0 {
		if last := len(s.times) - 1; last >= 0 && at <= s.slotEnd {
			s.times[last], s.values[last] = at, v
			return
		}
		s.slotEnd = (at + s.resolution - 1).Truncate(s.resolution)
	}
	s.times, s.values = append(s.times, at), append(s.values, v)
}

// count is the number of values up to and including the given time.
func (s *series[T]) count(at time.Duration) int {
	n, _ := slices.BinarySearch(s.times, at+1)
	return n
}

// latest is the last value up to and including the given time, or zero.
func (s *series[T]) latest(at time.Duration) (v T) {
	if n := s.count(at); n > 0 {
		v = s.values[n-1]
	}
	return v
}
