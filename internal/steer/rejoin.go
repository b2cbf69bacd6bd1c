package steer

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/neat-go/neat/internal/session"
)

// rejoinPatience is less than a session's, after which a daemon that stopped
// while it held the socket would cost the flow its connection.
const rejoinPatience = 2 * time.Second

func (means Means) lost() {
	if means.Lost != nil {
		means.Lost()
	}
}

// Orphaned reports whether the flow goes on without a daemon that died or fell silent.
func (c *Control) Orphaned() bool {
	if slices.ContainsFunc(c.seats(), (*seat).orphaned) {
		return true
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.orphaned
}

func (s *seat) orphaned() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return errors.Is(s.whyNear, session.ErrLost) || errors.Is(s.whyNear, session.ErrSilent)
}

// Rejoin ends c, and starts its request anew with a daemon. If that fails, the
// flow goes on without one. The result is nil only if the socket has no use for it.
func (c *Control) Rejoin(means Means) *Control {
	request := c.Request()
	relaxed := request
	if relaxed.Datapath == RequireEBPF { // a flow that runs is not ended for want of it
		relaxed.Datapath = PreferEBPF
	}
	_ = c.Detach() // then Start fails too
	ctx, cancel := context.WithTimeout(context.Background(), rejoinPatience)
	defer cancel()
	next, err := Start(ctx, c.socket, relaxed, means)
	failed := err != nil
	if failed {
		if next, err = Start(context.Background(), c.socket, relaxed, Means{}); err != nil {
			return nil
		}
		defer means.lost()
	}
	next.mu.Lock()
	defer next.mu.Unlock()
	next.request, next.orphaned = request, next.orphaned || failed
	return next
}
