package ccc

import (
	"sync"
	"sync/atomic"
	"time"
)

// A Direction is the state of control over what a flow sends, or receives. It is
// zero for one that is left alone.
type Direction struct {
	Datapath Datapath
	Window   Bytes
}

// Status is the state of a [Control].
type Status struct {
	Send, Receive Direction
	// Err is why control has ended early, or nil.
	Err error
}

const (
	// Four samples in a round trip follow a queue closely enough. The bounds
	// keep short paths cheap, and long ones responsive.
	samplesPerRTT = 4
	minInterval   = 4 * time.Millisecond
	maxInterval   = 100 * time.Millisecond

	// idleAfter is the silence after which a flow is no longer polled. It is
	// TCP's initial retransmission timeout.
	idleAfter = time.Second
)

// A steering is the datapaths on one socket.
type steering interface {
	// step takes samples and applies the controllers' windows.
	step(at time.Duration) (progress, error)
	// sleep says that there is no further step before a Wake.
	sleep()
	// finish says that the socket is about to close. It reports whether steps can
	// still steer what is queued.
	finish() bool
	// restore gives the socket back to the kernel's own control.
	restore() error
	// close follows the last step.
	close()
	directions() (send, receive Direction)
}

type progress struct {
	rtt    time.Duration
	active bool // data moved, or waits to
	over   bool // there is nothing left to steer
}

// and returns the more pressing of two directions' progress.
func (p progress) and(q progress) progress {
	if p.active && (!q.active || p.rtt < q.rtt) || !q.active && q.rtt == 0 {
		return p
	}
	return q
}

// A Control applies controllers to a TCP socket. It is safe for concurrent use.
//
// An idle flow is not polled, so the owner must call [Control.Wake] whenever it
// has read or is about to write. Only the [EBPF] datapath wakes itself.
type Control struct {
	scheduler *scheduler
	done      chan struct{}

	awake   atomic.Bool // it is with the scheduler
	touched atomic.Bool // woken since the last step
	held    atomic.Bool

	mu         sync.Mutex
	steering   steering
	plan       Plan
	started    time.Time
	lastActive time.Time
	finishing  bool // stopped, with data still queued
	ended      bool
	err        error

	slot slot // guarded by the scheduler
}

func newControl(s *scheduler) *Control {
	return &Control{scheduler: s, done: make(chan struct{}), started: time.Now()}
}

// Wake resumes control if the flow was idle. It is cheap otherwise.
func (c *Control) Wake() {
	c.touched.Store(true)
	if !c.awake.Load() && !c.awake.Swap(true) {
		c.scheduler.add(c)
	}
}

// Step applies the windows now, if the flow is being polled. It is for a [Shared]
// controller whose window has just changed. It does not wait.
func (c *Control) Step() { c.scheduler.hasten(c) }

// Hold keeps the flow polled, even when idle, until it is called with false. It
// is for transfers like sendfile and splice, during which the owner cannot call
// [Control.Wake].
func (c *Control) Hold(on bool) {
	c.held.Store(on)
	c.Wake()
}

// Status returns the current state.
func (c *Control) Status() Status {
	c.mu.Lock()
	defer c.mu.Unlock()
	send, receive := c.steering.directions()
	return Status{Send: send, Receive: receive, Err: c.err}
}

// Done is closed when control has ended. If it only sends, by eBPF, it ends by
// itself when the socket is gone or has been given another congestion control.
func (c *Control) Done() <-chan struct{} { return c.done }

// Stop is for just before the socket closes. What is still queued stays in the
// background: [EBPF] steers it to the end, and [Pacing] leaves its last limit.
func (c *Control) Stop() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ended || c.finishing {
		return
	}
	if c.finishing = c.steering.finish(); c.finishing {
		leave(c.plan.Receive)
		c.plan.Receive = nil
		c.Wake()
	} else {
		c.end()
	}
}

// Detach ends control and makes the socket an ordinary one again.
func (c *Control) Detach() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	defer c.end()
	return c.steering.restore()
}

func (c *Control) end() {
	if !c.ended {
		c.ended = true
		c.steering.close()
		leave(c.plan.Send, c.plan.Receive)
		c.scheduler.remove(c)
		close(c.done)
	}
}

// step runs the controllers once. It returns the time until the next step, or
// false if there is to be none before a Wake.
func (c *Control) step(now time.Time) (time.Duration, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ended {
		return 0, false
	}
	var seen progress
	seen, c.err = c.steering.step(max(now.Sub(c.started), 0))
	if c.touched.Swap(false) || seen.active {
		c.lastActive = now
	}
	idle := now.Sub(c.lastActive) >= idleAfter
	switch {
	case c.err != nil, seen.over, idle && c.finishing:
		c.end()
		return 0, false
	case !idle:
		return min(max(seen.rtt/samplesPerRTT, minInterval), maxInterval), true
	case c.held.Load():
		return maxInterval, true
	}
	c.steering.sleep()
	c.awake.Store(false)
	// A Wake just before that store saw no need to schedule us.
	return minInterval, c.touched.Load() && !c.awake.Swap(true)
}
