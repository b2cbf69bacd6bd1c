package soak

import (
	"context"
	"fmt"
	"slices"
	"time"
)

const (
	// restTimeout outlasts TCP's keep-alive and SCTP's heartbeats, by which a peer learns
	// of a reset that was lost. A flow that is still open after it counts as hanging.
	restTimeout = 4 * time.Minute
	restPause   = 100 * time.Millisecond
	// A process is at rest when it has freed nothing for steadyCounts snapshots.
	steadyCounts = 4
)

// poll takes snapshots until done accepts one or restTimeout is over, and returns the last.
func poll(ctx context.Context, p *process, since time.Time, drain bool, done func(Snapshot) bool) (Snapshot, error) {
	for wait := restPause; ; wait = min(wait+wait/8, time.Second) {
		snapshot, err := p.count(ctx, drain)
		if err != nil || done(snapshot) || time.Since(since) > restTimeout {
			return snapshot, err
		}
		pause(ctx, wait)
	}
}

func (c *coordinator) awaitIdle(ctx context.Context, processes ...*process) error {
	since := time.Now()
	for _, p := range processes {
		snapshot, err := poll(ctx, p, since, false, func(snapshot Snapshot) bool { return len(snapshot.Open) == 0 })
		if err != nil {
			return err
		}
		if len(snapshot.Open) > 0 {
			return fmt.Errorf("the %s hangs in %v; its goroutines are %v", p.name, snapshot.Open, snapshot.Goroutines)
		}
	}
	return nil
}

// baseline notes what each process holds at rest.
func (c *coordinator) baseline(ctx context.Context, processes ...*process) error {
	if err := c.awaitIdle(ctx, c.clients...); err != nil {
		return err
	}
	for _, p := range append(slices.Clone(c.clients), c.daemon) { // ending their associations also frees the server's
		if _, err := p.count(ctx, true); err != nil {
			return err
		}
	}
	since, steady := time.Now(), 0
	for steady < steadyCounts && time.Since(since) < restTimeout {
		steady++
		for _, p := range processes {
			snapshot, err := p.count(ctx, true)
			if err != nil {
				return err
			}
			if h := c.usage[p]; h == nil || len(snapshot.Open) > 0 || !h.Before.within(snapshot) {
				c.usage[p], steady = &ProcessUsage{Process: p.name, Before: snapshot}, 0
			}
		}
		pause(ctx, restPause)
	}
	return nil
}

// sample records a point of each plot.
func (c *coordinator) sample(ctx context.Context) error {
	at := time.Since(c.began)
	c.record.update(func() {
		c.record.Timeline = append(c.record.Timeline, Moment{at, c.record.Completed, c.record.Broken, c.record.Refused})
	})
	for p, h := range c.usage {
		snapshot, err := p.count(ctx, false)
		if err != nil {
			return err
		}
		h.Samples = append(h.Samples, Sample{at, snapshot.Goroutines.Total(), snapshot.Descriptors.Total(), snapshot.EBPF.Total(), snapshot.Heap})
	}
	return nil
}

// conclude waits for each process to hold no more than at its baseline. Only a brief
// run ends idle SCTP associations early.
func (c *coordinator) conclude(ctx context.Context) (err error) {
	since := time.Now()
	for _, p := range append(slices.Clone(c.clients), c.daemon, c.server) {
		h := c.usage[p]
		if h.After, err = poll(ctx, p, since, c.Brief, func(snapshot Snapshot) bool { return snapshot.within(h.Before) }); err != nil {
			return err
		}
	}
	listed, err := listFlows(ctx, c.flows)
	if err != nil {
		return err
	}
	if len(listed) > 0 {
		c.record.update(func() { c.record.Mishandled["a flow ended, and stayed in the list"] += len(listed) })
	}
	c.await(ctx, func(context.Context) bool { return len(remains(c.orphaned)) == 0 })
	c.record.update(func() { c.record.Remains, c.record.Orphaned = remains(c.orphaned), len(c.orphaned) })
	err = c.sample(ctx)
	for _, p := range append(slices.Clone(c.clients), c.server, c.daemon) {
		c.record.Processes = append(c.record.Processes, *c.usage[p])
	}
	return err
}

func remains(objects []Object) Tally {
	t := Tally{}
	for _, o := range objects {
		if o.exists() {
			t[o.Sort]++
		}
	}
	return t
}
