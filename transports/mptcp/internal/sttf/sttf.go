// Package sttf divides data among the subflows of a multipath connection.
//
// Shortest Transfer Time First is the scheduler of the NEAT project's report on
// transport protocol enhancements. To the paper's model, which counts round
// trips, it adds the rate of each path. The paper's baselines, lowest RTT first
// and BLEST, are here too. Everything here is a pure function.
package sttf

import (
	"cmp"
	"slices"
	"time"
)

// A Path is the state of a subflow. Amounts of data are in segments.
type Path struct {
	RTT time.Duration
	// Window is the congestion window. It doubles each round up to Threshold,
	// the slow-start threshold, and then grows by one.
	Window, Threshold int
	// Recovering means that the window is on its way down to Threshold.
	Recovering bool
	// InFlight segments await acknowledgement, and Queued ones their turn.
	InFlight, Queued int
	// Waiting is how many of the InFlight segments are known to be still at the bottleneck.
	Waiting int
	// Elapsed is how much of the present round has passed, at most RTT.
	Elapsed time.Duration
	// Spacing is the time that a segment takes at the path's rate. Zero, for
	// no limit, gives the paper's model.
	Spacing time.Duration
	// Penalty is added to each prediction, as the cost of switching to the path.
	Penalty time.Duration
}

// Arrival predicts when the nth segment that is added to p reaches the peer.
func (p Path) Arrival(n int) time.Duration {
	left := p.Queued + n
	window := max(p.Window, 1)
	if p.Recovering {
		window = max(min(window, p.Threshold), 1)
	}
	// What is in flight and does not fit on the wire waits at the bottleneck.
	backlog := max(time.Duration(p.InFlight)*p.Spacing-p.RTT, time.Duration(p.Waiting)*p.Spacing)
	departure := backlog + time.Duration(left)*p.Spacing

	// A round cannot start early, and from its start the remaining segments leave no faster
	// than the path's rate.
	left -= max(window-p.InFlight, 0)
	for start := p.RTT - p.Elapsed; left > 0; start += p.RTT {
		departure = max(departure, start+time.Duration(left)*p.Spacing)
		window = p.grow(window)
		left -= window
	}
	return departure + p.RTT/2 + p.Penalty
}

// grow returns the window of the round after one with the given window.
func (p Path) grow(window int) int {
	if window < p.Threshold {
		return min(2*window, p.Threshold)
	}
	return window + 1
}

// Split gives each of n segments to the path on which it arrives first, even
// if that path's window is full, and returns how many each path got. The
// earlier path wins a tie.
func Split(paths []Path, n int) []int {
	if len(paths) == 0 {
		return nil
	}
	shares := make([]int, len(paths))
	next := make([]time.Duration, len(paths))
	for i, p := range paths {
		next[i] = p.Arrival(1)
	}
	for range n {
		i := slices.Index(next, slices.Min(next))
		shares[i]++
		next[i] = paths[i].Arrival(shares[i] + 1)
	}
	return shares
}

// LowestRTTFirst fills the windows in order of RTT, and returns how many of n
// segments each path got. Those that fit in no window are given to none.
func LowestRTTFirst(paths []Path, n int) []int {
	shares := make([]int, len(paths))
	for _, i := range byRTT(paths) {
		shares[i] = min(n, paths[i].room())
		n -= shares[i]
	}
	return shares
}

// byRTT returns the indexes of the paths, the one with the lowest RTT first.
func byRTT(paths []Path) []int {
	order := make([]int, len(paths))
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(paths[a].RTT, paths[b].RTT) })
	return order
}

// room returns how many more segments fit in the window.
func (p Path) room() int { return max(p.Window-p.InFlight-p.Queued, 0) }

// Finish predicts when the last segment of the shares arrives.
func Finish(paths []Path, shares []int) (last time.Duration) {
	for i, n := range shares {
		if n > 0 {
			last = max(last, paths[i].Arrival(n))
		}
	}
	return last
}
