// Package deadline gives a connection that has no socket of its own the
// deadlines of a net.Conn.
package deadline

import (
	"sync"
	"time"
)

// A Deadline is a point in time that can move while calls wait for it. The
// zero value never expires. It is safe for concurrent use.
type Deadline struct {
	mu     sync.Mutex
	at     time.Time
	signal chan struct{} // closed while expired
	timer  *time.Timer
}

// Expired returns a channel that closes at the deadline. It also checks the clock, because a
// timer can be late.
func (d *Deadline) Expired() <-chan struct{} {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.update()
	return d.signal
}

// Set moves the deadline. The zero time removes it, and stops its timer.
func (d *Deadline) Set(t time.Time) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.timer != nil {
		d.timer.Stop()
	}
	if Passed(d.signal) {
		d.signal = nil
	}
	if d.at = t; !t.IsZero() {
		// By the monotonic clock, as the timer is.
		wait := time.Until(t)
		d.at = time.Now().Add(max(wait, 0))
		d.timer = time.AfterFunc(wait, func() { d.Expired() })
	}
	d.update()
}

func (d *Deadline) update() {
	if d.signal == nil {
		d.signal = make(chan struct{})
	}
	if !d.at.IsZero() && !time.Now().Before(d.at) && !Passed(d.signal) {
		close(d.signal)
	}
}

// Passed reports whether a channel such as Expired's is closed.
func Passed(signal <-chan struct{}) bool {
	select {
	case <-signal:
		return true
	default:
		return false
	}
}
