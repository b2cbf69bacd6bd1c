package soak

import (
	"fmt"
	"math/rand/v2"
	"sync"
)

// heldSize is small, so that the cost of a held flow is not that of its data.
const heldSize = 4 << 10

type heldFlow struct {
	attempt
	stream
}

// hold opens count flows and keeps them open. If one does not open as intended, hold
// ends the process, which fails the run.
func (c *client) hold(index, count int) {
	r := rand.New(rand.NewPCG(c.Seed, 0))
	for i := range count {
		a := c.newAttempt(r, index, heldSize, false)
		a.oneGroup = true
		s, report, err := c.dial(a)
		if err != nil {
			quit(fmt.Errorf("flow %d of %d: %w", i+1, count, err))
		}
		if i == count-1 { // a limit would show in the last flow
			if how := a.differs(report()); how != "" {
				quit(fmt.Errorf("flow %d is not %v: %s", count, a.kind, how))
			}
		}
		c.held = append(c.held, heldFlow{a, s})
	}
}

// release runs a transfer on each held flow. It ends the process unless all complete.
func (c *client) release() {
	var working sync.WaitGroup
	for first := range workers {
		working.Go(func() {
			for i := first; i < len(c.held); i += workers {
				if e := c.held[i].request(c.held[i].stream); e.Outcome != completed {
					quit(fmt.Errorf("transfer %d of %d is %s: %s", i+1, len(c.held), e.Outcome, e.Cause))
				}
			}
		})
	}
	working.Wait()
	c.held = nil
}
