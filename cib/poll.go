package cib

import "time"

// pollInterval is how long interfaces and routes are cached where the system does not
// announce changes. Stale ones only put connection attempts in the wrong order.
const pollInterval = 5 * time.Second

// A poller is due at first, and then once in each pollInterval.
type poller struct{ next time.Time }

func (p *poller) due(now time.Time) bool {
	if now.Before(p.next) {
		return false
	}
	p.next = now.Add(pollInterval)
	return true
}
