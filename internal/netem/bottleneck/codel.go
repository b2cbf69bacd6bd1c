package bottleneck

import (
	"math"
	"time"
)

// The constants of RFC 8289.
const (
	codelTarget   = 5 * time.Millisecond
	codelInterval = 100 * time.Millisecond
)

// codel is the state of RFC 8289 for one queue.
type codel struct {
	aboveUntil       time.Duration // when the wait will have been too long for an interval, or zero
	dropping         bool
	dropNext         time.Duration
	count, lastCount int
}

// shouldDrop is called for each packet as it leaves the queue, with the bytes that
// stay behind. It reports whether to drop or mark the packet.
func (c *codel) shouldDrop(now, waited time.Duration, backlog int) bool {
	switch {
	case waited < codelTarget || backlog <= mtu:
		c.aboveUntil, c.dropping = 0, false
		return false
	case c.aboveUntil == 0:
		c.aboveUntil = now + codelInterval
		return false
	case now < c.aboveUntil, c.dropping && now < c.dropNext:
		return false
	case c.dropping:
		c.count++
	default:
		// Soon after a dropping state, CoDel resumes at the drop rate with which that state ended.
		resumed := c.count - c.lastCount
		if c.count = 1; resumed > 1 && now-c.dropNext < 16*codelInterval {
			c.count = resumed
		}
		c.dropping, c.lastCount, c.dropNext = true, c.count, now
	}
	c.dropNext += time.Duration(float64(codelInterval) / math.Sqrt(float64(c.count)))
	return true
}
