package steer

import (
	"sync"
	"time"
)

// A clock tells the time of day, and the time since boot. Only the first can be
// set, and both run on through a suspend.
type clock struct {
	wall func() time.Time
	boot func() time.Duration
}

var systemClock = clock{time.Now, sinceBoot}

// farthest keeps a count to the year 9999 from overflowing.
const farthest = 50 * 365 * 24 * time.Hour

// countdowns remembers when each deadline falls due, in time since boot. It is
// safe for concurrent use.
type countdowns struct {
	// keep is how many of the deadlines last used are sure to be remembered.
	keep int

	mu            sync.Mutex
	recent, older map[int64]time.Duration // by Unix milliseconds
}

// fix returns when a deadline is due: as proposed, unless it was seen before.
func (c *countdowns) fix(deadline time.Time, proposed time.Duration) time.Duration {
	c.mu.Lock()
	defer c.mu.Unlock()
	key := deadline.UnixMilli()
	due, seen := c.recent[key]
	if seen {
		return due
	}
	if due, seen = c.older[key]; !seen {
		due = proposed
	}
	if c.recent == nil || len(c.recent) >= c.keep {
		c.recent, c.older = make(map[int64]time.Duration), c.recent
	}
	c.recent[key] = due
	return due
}

// NoteDeadline starts this process's countdown to a deadline, unless it runs already.
func NoteDeadline(deadline time.Time) { processGroups.due(deadline) }

func (g *Groups) due(deadline time.Time) time.Duration {
	left := min(max(deadline.Round(0).Sub(g.clock.wall()), -farthest), farthest)
	return g.countdowns.fix(deadline, g.clock.boot()+left)
}
