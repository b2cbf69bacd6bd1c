package soak

import (
	"context"
	"errors"
	"math/rand/v2"
	"os"
	"syscall"
	"time"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/internal/netem"
	neatv1 "github.com/neat-go/neat/proto/neat/v1"
)

// A trouble is something that happens to a running system, and is over when it returns.
type trouble struct {
	name   string
	happen func(context.Context, *rand.Rand) error
}

// errUnheeded means that the daemon did not do what a trouble called for.
var errUnheeded = errors.New("unheeded")

func heeded(ok bool) error {
	if !ok {
		return errUnheeded
	}
	return nil
}

// stretch runs the mix for half the duration. Links have their troubles beside the others.
func (c *conductor) stretch(ctx context.Context, r *rand.Rand, daemonStays bool) error {
	for _, p := range append([]*process{c.doomedClient}, c.clients...) {
		if p != c.doomedClient && p.socket == c.brief.Socket {
			p.order(order{Verb: watch})
		}
		p.order(order{Verb: mix, Kinds: c.kindsOf(p, daemonStays, false)})
	}
	troubles := []trouble{
		{"a policy file changes", c.changePolicy}, {"a policy file breaks", c.breakPolicy}, {"a script is put", c.putScript},
		{"flows change their profiles", c.changeFlows},
		{"a server is killed", func(ctx context.Context, r *rand.Rand) error { return c.replace(ctx, r, &c.doomedServer, os.Kill) }},
		{"a client is killed", c.killClient},
	}
	if !daemonStays {
		troubles = append(troubles, trouble{"the daemon is killed", c.restarter(os.Kill)})
	}
	if !daemonStays && !c.Brief {
		troubles = append(troubles, troubles[len(troubles)-1], trouble{"the daemon is told to end", c.restarter(syscall.SIGTERM)})
	}
	if !c.Brief {
		troubles = append(troubles, trouble{"the daemon stands still", c.suspend})
	}
	end, flapped := time.Now().Add(c.Duration/2), make(chan error, 1)
	go func(r *rand.Rand) { flapped <- c.deal(ctx, r, end, c.flaps(), nil) }(rand.New(rand.NewPCG(r.Uint64(), 0)))
	err := c.deal(ctx, rand.New(rand.NewPCG(r.Uint64(), 0)), end, troubles, c.sample)
	if err != nil {
		c.fail(err)
	}
	err = errors.Join(err, <-flapped)
	for _, p := range append([]*process{c.doomedClient}, c.clients...) {
		p.order(order{Verb: stop})
	}
	if err != nil {
		return err
	}
	c.announce("the stretch is over")
	// Killed once more, it leaves the daemon nothing of its own to hold.
	if err := c.replace(ctx, r, &c.doomedClient, os.Kill); err != nil || daemonStays {
		return err // what hangs in the end is among the findings
	}
	return c.awaitIdle(ctx, c.clients...)
}

// deal goes through the troubles in a new order each time, until the end and at least once.
func (c *conductor) deal(ctx context.Context, r *rand.Rand, end time.Time, troubles []trouble, after func(context.Context) error) error {
	for first := true; ; first = false {
		for _, at := range r.Perm(len(troubles)) {
			if !first && time.Now().After(end) || !pause(ctx, c.span(r, 4*time.Second)) {
				return context.Cause(ctx)
			}
			t := troubles[at]
			err := t.happen(ctx, r)
			c.record.update(func() {
				if c.record.Events[t.name]++; errors.Is(err, errUnheeded) {
					c.record.Unheeded[t.name]++
					err = nil
				}
			})
			if err == nil && after != nil {
				err = after(ctx)
			}
			if err != nil {
				return err
			}
		}
	}
}

// span draws a time up to the longest, or far less in a brief run.
func (c *conductor) span(r *rand.Rand, longest time.Duration) time.Duration {
	if c.Brief {
		longest /= 25
	}
	return time.Duration(r.Int64N(int64(longest)))
}

func (c *conductor) flaps() []trouble {
	flap := func(name string, begin, end func(*netem.Path, netem.Link) error) trouble {
		return trouble{name, func(ctx context.Context, r *rand.Rand) error {
			at := r.IntN(len(c.Links))
			err := begin(c.network.Paths[at], c.Links[at])
			pause(ctx, c.span(r, 3*time.Second))
			return errors.Join(err, end(c.network.Paths[at], c.Links[at]))
		}}
	}
	if c.Brief {
		const largestControl = 200 // bytes
		return []trouble{flap("a link loses its data",
			func(p *netem.Path, _ netem.Link) error {
				p.SetFilter(func(packet netem.Packet) bool { return packet.Size <= largestControl })
				return nil
			},
			func(p *netem.Path, _ netem.Link) error { p.SetFilter(nil); return nil })}
	}
	return []trouble{
		flap("a link loses everything", func(p *netem.Path, _ netem.Link) error { p.Cut(); return nil }, func(p *netem.Path, _ netem.Link) error { p.Restore(); return nil }),
		flap("an interface goes down", func(p *netem.Path, _ netem.Link) error { return p.Down() }, func(p *netem.Path, _ netem.Link) error { return p.Up() }),
		flap("a link loses, reorders and repeats", func(p *netem.Path, link netem.Link) error {
			link.Loss, link.Reorder, link.Duplicate = 0.02, 0.02, 0.02
			return p.SetLink(link)
		}, (*netem.Path).SetLink),
	}
}

func (c *conductor) replace(ctx context.Context, r *rand.Rand, p **process, signal os.Signal) (err error) {
	if err = (*p).end(signal); err == nil {
		pause(ctx, c.span(r, time.Second))
		*p, err = c.start(ctx, (*p).casting)
	}
	return err
}

func (c *conductor) killClient(ctx context.Context, r *rand.Rand) error {
	err := c.replace(ctx, r, &c.doomedClient, os.Kill)
	if err == nil {
		c.doomedClient.order(order{Verb: mix, Kinds: c.doomedClient.kinds})
	}
	return err
}

func (c *conductor) restarter(signal os.Signal) func(context.Context, *rand.Rand) error {
	return func(ctx context.Context, r *rand.Rand) error {
		if !c.await(ctx, c.listsWatched) {
			return errUnheeded
		}
		last, err := c.daemon.count(ctx, false)
		if err != nil {
			return err
		}
		c.bequeathed = append(c.bequeathed, last.Objects...)
		if err := c.replace(ctx, r, &c.daemon, signal); err != nil {
			return err
		}
		if err := c.awaitDaemon(ctx); err != nil {
			return err
		}
		return heeded(c.await(ctx, c.listsWatched))
	}
}

// listsWatched reports whether the flows that two clients keep open are listed, in one group.
func (c *conductor) listsWatched(ctx context.Context) bool {
	listed, _ := listFlows(ctx, c.flows) // then there are none
	coupled := 0
	for _, flow := range listed {
		if flow.GetGroup() == watchedGroup && flow.GetCoupling().GetScope() == string(api.DaemonScope) {
			coupled++
		}
	}
	return coupled == 2
}

// suspend is at times long enough for clients to give the daemon up.
func (c *conductor) suspend(ctx context.Context, r *rand.Rand) error {
	err := c.daemon.cmd.Process.Signal(stopSignal)
	pause(ctx, c.span(r, 5*time.Second))
	return errors.Join(err, c.daemon.cmd.Process.Signal(continueSignal))
}

func (c *conductor) changeFlows(ctx context.Context, r *rand.Rand) error {
	listed, err := listFlows(ctx, c.flows)
	profile := []api.Profile{api.Scavenger, api.Default}[r.IntN(2)]
	for _, flow := range listed {
		if flow.GetGroup() != watchedGroup {
			_, _ = c.flows.UpdateFlow(ctx, &neatv1.UpdateFlowRequest{Id: flow.GetId(), Profile: string(profile)}) // many cannot, or have ended
		}
	}
	return err
}
