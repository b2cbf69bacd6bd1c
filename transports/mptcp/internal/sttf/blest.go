package sttf

import "time"

// BLEST is the blocking estimation scheduler of Ferlin, Alay, Mehani and Boreli. It fills the
// windows in order of RTT, as [LowestRTTFirst] does. But a segment on a slow path holds its place
// in the connection's send window for that path's whole RTT. So a slow path gets a segment only if
// the rest of the send window holds all that the fastest path could send meanwhile.
//
// It returns how many of n segments each path got. sendWindow is in segments.
func BLEST(paths []Path, n, sendWindow int, lambda Lambda) []int {
	shares := make([]int, len(paths))
	order := byRTT(paths)
	for rank, i := range order {
		p := paths[i]
		shares[i] = min(n, p.room())
		if rank > 0 {
			x := paths[order[0]].sendsWithin(p.RTT, sendWindow)
			shares[i] = max(min(shares[i], sendWindow-p.InFlight-p.Queued-lambda.scale(x)), 0)
		}
		n -= shares[i]
	}
	return shares
}

// sendsWithin returns BLEST's X: the segments that p could send in the rounds that begin within
// the given time. It stops counting beyond limit.
func (p Path) sendsWithin(d time.Duration, limit int) (x int) {
	window := max(p.Window, 1)
	for start := time.Duration(0); start < d && x <= limit; start += p.RTT {
		x, window = x+window, p.grow(window)
	}
	return x
}

// A Lambda is the factor by which BLEST corrects its estimate, in percent.
type Lambda int

// The values and steps are those of the authors' scheduler for Linux.
const (
	// InitialLambda is the factor of a new connection.
	InitialLambda Lambda = 120

	minLambda, maxLambda   Lambda = 100, 130
	lambdaRise, lambdaFall Lambda = 4, 1
)

// Next returns the factor after one RTT of the slow path. It rises if that path's data blocked
// the send window in that time, and otherwise falls.
func (l Lambda) Next(blocked bool) Lambda {
	if blocked {
		return min(l+lambdaRise, maxLambda)
	}
	return max(l-lambdaFall, minLambda)
}

// scale multiplies x by the factor, and rounds up.
func (l Lambda) scale(x int) int { return (x*int(l) + 99) / 100 }
