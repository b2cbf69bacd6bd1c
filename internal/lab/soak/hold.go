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

// hold ends the process, and with it the run, if a flow cannot be opened as it should be.
func (c *client) hold(index, count int) {
	r := rand.New(rand.NewPCG(c.Seed, 0))
	for i := range count {
		a := c.newAttempt(r, index, heldSize, false)
		a.alike = true
		s, report, err := c.dial(a)
		if err != nil {
			quit(fmt.Errorf("flow %d of %d: %w", i+1, count, err))
		}
		if i == count-1 { // a limit would show in the last
			if how := a.differs(report()); how != "" {
				quit(fmt.Errorf("flow %d is not %v: %s", count, a.kind, how))
			}
		}
		c.held = append(c.held, heldFlow{a, s})
	}
}

// release likewise ends it unless every transfer completes.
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
