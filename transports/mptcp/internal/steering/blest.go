package steering

import (
	"slices"
	"time"

	"github.com/neat-go/neat/transports/mptcp/internal/sttf"
)

// A blockingEstimate is what BLEST remembers of a connection.
type blockingEstimate struct {
	lambda  sttf.Lambda
	updated time.Time
	blocked bool // since then, a slow path has had data in flight while the send window was full
}

// blest chooses the path and the size of the next piece, by BLEST.
func (s *steerer) blest(paths []*path, models []sttf.Path, segments int) (index, piece int) {
	window, payload := paths[0].PeerWindow, paths[0].payload()
	b := &s.blocking
	if s.unacked-s.unsent+payload > window && slices.ContainsFunc(paths[1:], func(p *path) bool { return p.InFlight > 0 }) {
		b.blocked = true
	}
	if b.updated.IsZero() {
		b.lambda, b.updated = sttf.InitialLambda, s.now
	} else if s.now.Sub(b.updated) >= paths[len(paths)-1].rtt {
		*b = blockingEstimate{lambda: b.lambda.Next(b.blocked), updated: s.now}
	}
	return firstShare(sttf.BLEST(models, segments, window/payload, b.lambda))
}
