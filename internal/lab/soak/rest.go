package soak

import (
	"context"
	"fmt"
	"slices"
	"time"
)

const (
	// restPatience outlasts TCP's keep-alive and SCTP's heartbeats, by which a
	// peer learns of a reset that was lost. What is open after it hangs.
	restPatience = 4 * time.Minute
	restPause    = 100 * time.Millisecond
	// A process is at rest when it has let go of nothing for so many counts.
	steadyCounts = 4
)

// poll counts until done, or until restPatience is over, and returns the last census.
func poll(ctx context.Context, p *process, since time.Time, drain bool, done func(Census) bool) (Census, error) {
	for wait := restPause; ; wait = min(wait+wait/8, time.Second) {
		census, err := p.count(ctx, drain)
		if err != nil || done(census) || time.Since(since) > restPatience {
			return census, err
		}
		pause(ctx, wait)
	}
}

func (c *conductor) awaitIdle(ctx context.Context, processes ...*process) error {
	since := time.Now()
	for _, p := range processes {
		census, err := poll(ctx, p, since, false, func(census Census) bool { return len(census.Open) == 0 })
		if err != nil {
			return err
		}
		if len(census.Open) > 0 {
			return fmt.Errorf("the %s hangs in %v; its goroutines are %v", p.name, census.Open, census.Goroutines)
		}
	}
	return nil
}

// baseline notes what each process holds at rest.
func (c *conductor) baseline(ctx context.Context, processes ...*process) error {
	if err := c.awaitIdle(ctx, c.clients...); err != nil {
		return err
	}
	for _, p := range append(slices.Clone(c.clients), c.daemon) { // their associations are the servers' too
		if _, err := p.count(ctx, true); err != nil {
			return err
		}
	}
	since, steady := time.Now(), 0
	for steady < steadyCounts && time.Since(since) < restPatience {
		steady++
		for _, p := range processes {
			census, err := p.count(ctx, true)
			if err != nil {
				return err
			}
			if h := c.holdings[p]; h == nil || len(census.Open) > 0 || !h.Before.within(census) {
				c.holdings[p], steady = &Holding{Process: p.name, Before: census}, 0
			}
		}
		pause(ctx, restPause)
	}
	return nil
}

// sample adds to the plots.
func (c *conductor) sample(ctx context.Context) error {
	at := time.Since(c.began)
	c.record.update(func() {
		c.record.Timeline = append(c.record.Timeline, Moment{at, c.record.Completed, c.record.Broken, c.record.Refused})
	})
	for p, h := range c.holdings {
		census, err := p.count(ctx, false)
		if err != nil {
			return err
		}
		h.Samples = append(h.Samples, Sample{at, census.Goroutines.Total(), census.Descriptors.Total(), census.EBPF.Total(), census.Heap})
	}
	return nil
}

// conclude waits for each process to be where it began. Only a brief run hurries SCTP.
func (c *conductor) conclude(ctx context.Context) (err error) {
	since := time.Now()
	for _, p := range append(slices.Clone(c.clients), c.daemon, c.server) {
		h := c.holdings[p]
		if h.After, err = poll(ctx, p, since, c.Brief, func(census Census) bool { return census.within(h.Before) }); err != nil {
			return err
		}
	}
	listed, err := listFlows(ctx, c.flows)
	if err != nil {
		return err
	}
	if len(listed) > 0 {
		c.record.update(func() { c.record.Unheeded["a flow ended, and stayed in the list"] += len(listed) })
	}
	c.await(ctx, func(context.Context) bool { return len(remains(c.bequeathed)) == 0 })
	c.record.update(func() { c.record.Remains, c.record.Bequeathed = remains(c.bequeathed), len(c.bequeathed) })
	err = c.sample(ctx)
	for _, p := range append(slices.Clone(c.clients), c.server, c.daemon) {
		c.record.Holdings = append(c.record.Holdings, *c.holdings[p])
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
