package ccc

import "testing"

// EmptyScheduler gives a test that is not parallel a scheduler without other tests' flows.
func EmptyScheduler(t *testing.T) {
	before := sharedScheduler
	sharedScheduler = new(scheduler)
	t.Cleanup(func() { sharedScheduler = before })
}

// Awake reports whether the flow is being polled.
func (c *Control) Awake() bool { return c.awake.Load() }

// Abandon ends control at once, as the exit of the process would.
func (c *Control) Abandon() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.end()
}
