package soak

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"time"

	"github.com/neat-go/neat/internal/netem"
)

const (
	// Factor is how many times the usual number the larger trial has.
	Factor = 10
	// passes is how often each trial runs. A busy machine only ever adds time, so the
	// cheapest pass counts.
	passes = 3
)

// A Scale holds the usual size of each workload. Zero leaves a workload out.
type Scale struct{ Flows, Policies, Paths int }

// A Growth is what one workload cost at the usual number, and at [Factor] times that.
type Growth struct {
	Workload     string
	Count        int
	Usual, Large Cost
}

// A Cost is the sum over the client, the daemon and the server.
type Cost struct {
	CPU time.Duration
	// Memory is the bytes of live heap, and of the stacks of flows, that were added at the peak.
	Memory int64
}

// A workload makes n things, calls peak while it has them all, and uses them up.
type workload struct {
	name   string
	usual  int
	client *childSpec // nil if it needs no client and no server
	pass   func(ctx context.Context, n int, peak func() error) error
}

// Run measures each workload. Call it only once, in a process that [netem.Isolate] has started.
func (s Scale) Run(ctx context.Context, progress io.Writer) (all []Growth, _ error) {
	c := &coordinator{progress: progress}
	err := c.inLab(ctx, netem.Topology{Veth: true}, func(ctx context.Context) (err error) {
		for _, w := range c.workloads(s) {
			if w.usual == 0 {
				continue
			}
			g := Growth{Workload: w.name, Count: w.usual}
			if g.Usual, err = c.cost(ctx, w, w.usual); err == nil {
				g.Large, err = c.cost(ctx, w, Factor*w.usual)
			}
			if err != nil {
				return fmt.Errorf("%s: %w", w.name, err)
			}
			all = append(all, g)
			_, _ = fmt.Fprintf(progress, "  %d and %d %s\n", w.usual, Factor*w.usual, w.name)
		}
		return nil
	})
	return all, err
}

// cost measures a workload of size n. Each trial has new processes, so that none
// profits from the heap or the caches of another.
func (c *coordinator) cost(ctx context.Context, w workload, n int) (cost Cost, err error) {
	children, err := c.startTrial(ctx, w)
	defer func() {
		for _, p := range children {
			err = errors.Join(err, p.end(os.Kill))
		}
	}()
	if err == nil { // warm up, so that one-time costs are not counted
		err = w.pass(ctx, 1, func() error { return nil })
	}
	cost.CPU = math.MaxInt64
	for pass := 0; pass < passes && err == nil; pass++ {
		var before, peak, after Snapshot
		if before, err = sum(ctx, children); err == nil {
			err = w.pass(ctx, n, func() (err error) { peak, err = sum(ctx, children); return err })
		}
		if err == nil {
			after, err = sum(ctx, children)
		}
		if cost.CPU = min(cost.CPU, peak.Began-before.Ended+after.Began-peak.Ended); pass == 0 {
			// Only flows have goroutines. Elsewhere, stacks would add nothing but noise.
			if cost.Memory = peak.Heap - before.Heap; w.client != nil {
				cost.Memory += peak.Stacks - before.Stacks
			}
		}
	}
	return cost, err
}

func (c *coordinator) startTrial(ctx context.Context, w workload) (children []*process, _ error) {
	if err := errors.Join(os.RemoveAll(c.stateDir()), os.RemoveAll(c.policyDir()), os.Mkdir(c.policyDir(), 0o700)); err != nil {
		return nil, err
	}
	specs := []childSpec{c.daemonSpec()}
	if w.client != nil {
		specs = append(specs, c.serverSpec(), *w.client)
	}
	for _, spec := range specs {
		p, err := c.start(ctx, spec)
		if err != nil {
			return children, err
		}
		children = append(children, p)
	}
	if c.daemon = children[0]; w.client != nil {
		c.server, c.clients = children[1], children[2:]
	}
	return children, c.awaitDaemon(ctx)
}

// sum adds up memory and CPU time.
func sum(ctx context.Context, children []*process) (total Snapshot, _ error) {
	for _, p := range children {
		c, err := p.count(ctx, false)
		if err != nil {
			return total, err
		}
		total.Heap, total.Stacks, total.Began, total.Ended = total.Heap+c.Heap, total.Stacks+c.Stacks, total.Began+c.Began, total.Ended+c.Ended
	}
	return total, nil
}
