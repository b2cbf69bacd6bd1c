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

// A fault is a disturbance of the running system. It is over when inject returns.
type fault struct {
	name   string
	inject func(context.Context, *rand.Rand) error
}

// errMishandled means that the daemon did not react to a fault as it should.
var errMishandled = errors.New("mishandled")

func handled(ok bool) error {
	if !ok {
		return errMishandled
	}
	return nil
}

// phase runs the mix of transfers for half the duration. The faults of the links are
// injected concurrently with the others.
func (c *coordinator) phase(ctx context.Context, r *rand.Rand, daemonStays bool) error {
	for _, p := range append([]*process{c.victimClient}, c.clients...) {
		if p != c.victimClient && p.socket == c.config.Socket {
			p.send(command{Verb: watch})
		}
		p.send(command{Verb: mix, Kinds: c.kindsOf(p, daemonStays, false)})
	}
	faults := []fault{
		{"a policy file changes", c.changePolicy}, {"a policy file breaks", c.breakPolicy}, {"a script is put", c.putScript},
		{"flows change their profiles", c.changeFlows},
		{"a server is killed", func(ctx context.Context, r *rand.Rand) error { return c.replace(ctx, r, &c.victimServer, os.Kill) }},
		{"a client is killed", c.killClient},
	}
	if !daemonStays {
		faults = append(faults, fault{"the daemon is killed", c.restarter(os.Kill)})
	}
	if !daemonStays && !c.Brief {
		faults = append(faults, faults[len(faults)-1], fault{"the daemon is told to end", c.restarter(syscall.SIGTERM)})
	}
	if !c.Brief {
		faults = append(faults, fault{"the daemon stands still", c.suspend})
	}
	end, flapped := time.Now().Add(c.Duration/2), make(chan error, 1)
	go func(r *rand.Rand) { flapped <- c.injectFaults(ctx, r, end, c.flaps(), nil) }(rand.New(rand.NewPCG(r.Uint64(), 0)))
	err := c.injectFaults(ctx, rand.New(rand.NewPCG(r.Uint64(), 0)), end, faults, c.sample)
	if err != nil {
		c.fail(err)
	}
	err = errors.Join(err, <-flapped)
	for _, p := range append([]*process{c.victimClient}, c.clients...) {
		p.send(command{Verb: stop})
	}
	if err != nil {
		return err
	}
	c.announce("the stretch is over")
	// Kill the victim client once more, so that the daemon holds none of its flows.
	if err := c.replace(ctx, r, &c.victimClient, os.Kill); err != nil || daemonStays {
		return err // after the last phase, hanging flows are reported as findings
	}
	return c.awaitIdle(ctx, c.clients...)
}

// injectFaults injects the faults in random order, each at least once, and repeats that until end.
func (c *coordinator) injectFaults(ctx context.Context, r *rand.Rand, end time.Time, faults []fault, after func(context.Context) error) error {
	for first := true; ; first = false {
		for _, at := range r.Perm(len(faults)) {
			if !first && time.Now().After(end) || !pause(ctx, c.span(r, 4*time.Second)) {
				return context.Cause(ctx)
			}
			t := faults[at]
			err := t.inject(ctx, r)
			c.record.update(func() {
				if c.record.Events[t.name]++; errors.Is(err, errMishandled) {
					c.record.Mishandled[t.name]++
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

// span returns a random time up to longest, or far less in a brief run.
func (c *coordinator) span(r *rand.Rand, longest time.Duration) time.Duration {
	if c.Brief {
		longest /= 25
	}
	return time.Duration(r.Int64N(int64(longest)))
}

func (c *coordinator) flaps() []fault {
	flap := func(name string, begin, end func(*netem.Path, netem.Link) error) fault {
		return fault{name, func(ctx context.Context, r *rand.Rand) error {
			at := r.IntN(len(c.Links))
			err := begin(c.network.Paths[at], c.Links[at])
			pause(ctx, c.span(r, 3*time.Second))
			return errors.Join(err, end(c.network.Paths[at], c.Links[at]))
		}}
	}
	if c.Brief {
		const largestControl = 200 // bytes
		return []fault{flap("a link loses its data",
			func(p *netem.Path, _ netem.Link) error {
				p.SetFilter(func(packet netem.Packet) bool { return packet.Size <= largestControl })
				return nil
			},
			func(p *netem.Path, _ netem.Link) error { p.SetFilter(nil); return nil })}
	}
	return []fault{
		flap("a link loses everything", func(p *netem.Path, _ netem.Link) error { p.Cut(); return nil }, func(p *netem.Path, _ netem.Link) error { p.Restore(); return nil }),
		flap("an interface goes down", func(p *netem.Path, _ netem.Link) error { return p.Down() }, func(p *netem.Path, _ netem.Link) error { return p.Up() }),
		flap("a link loses, reorders and repeats", func(p *netem.Path, link netem.Link) error {
			link.Loss, link.Reorder, link.Duplicate = 0.02, 0.02, 0.02
			return p.SetLink(link)
		}, (*netem.Path).SetLink),
	}
}

func (c *coordinator) replace(ctx context.Context, r *rand.Rand, p **process, signal os.Signal) (err error) {
	if err = (*p).end(signal); err == nil {
		pause(ctx, c.span(r, time.Second))
		*p, err = c.start(ctx, (*p).childSpec)
	}
	return err
}

func (c *coordinator) killClient(ctx context.Context, r *rand.Rand) error {
	err := c.replace(ctx, r, &c.victimClient, os.Kill)
	if err == nil {
		c.victimClient.send(command{Verb: mix, Kinds: c.victimClient.kinds})
	}
	return err
}

func (c *coordinator) restarter(signal os.Signal) func(context.Context, *rand.Rand) error {
	return func(ctx context.Context, r *rand.Rand) error {
		if !c.await(ctx, c.listsWatched) {
			return errMishandled
		}
		last, err := c.daemon.count(ctx, false)
		if err != nil {
			return err
		}
		c.orphaned = append(c.orphaned, last.Objects...)
		if err := c.replace(ctx, r, &c.daemon, signal); err != nil {
			return err
		}
		if err := c.awaitDaemon(ctx); err != nil {
			return err
		}
		return handled(c.await(ctx, c.listsWatched))
	}
}

// listsWatched reports whether the flows that two clients keep open are listed, in one group.
func (c *coordinator) listsWatched(ctx context.Context) bool {
	listed, _ := listFlows(ctx, c.flows) // then there are none
	coupled := 0
	for _, flow := range listed {
		if flow.GetGroup() == watchedGroup && flow.GetCoupling().GetScope() == string(api.DaemonScope) {
			coupled++
		}
	}
	return coupled == 2
}

// suspend stops the daemon for a while, sometimes for long enough that clients give up on it.
func (c *coordinator) suspend(ctx context.Context, r *rand.Rand) error {
	err := c.daemon.cmd.Process.Signal(stopSignal)
	pause(ctx, c.span(r, 5*time.Second))
	return errors.Join(err, c.daemon.cmd.Process.Signal(continueSignal))
}

func (c *coordinator) changeFlows(ctx context.Context, r *rand.Rand) error {
	listed, err := listFlows(ctx, c.flows)
	profile := []api.Profile{api.Scavenger, api.Default}[r.IntN(2)]
	for _, flow := range listed {
		if flow.GetGroup() != watchedGroup {
			_, _ = c.flows.UpdateFlow(ctx, &neatv1.UpdateFlowRequest{Id: flow.GetId(), Profile: string(profile)}) // many flows cannot change, or have ended
		}
	}
	return err
}
