package scenario

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync"
	"time"

	"github.com/neat-go/neat/api"
)

// A scriptOrder has one process run the subject's ends of a script.
type scriptOrder struct {
	Trial     trial
	Start     time.Time
	Addresses []string // by actor
}

func (o scriptOrder) run(ctx context.Context) (records map[int]*record, err error) {
	if o.Trial.Script.Subject.Privileged {
		return o.perform(ctx, player.run)
	}
	err = unprivileged(func() (err error) {
		records, err = o.perform(ctx, player.run)
		return err
	})
	return records, err
}

func (o scriptOrder) perform(ctx context.Context, play func(player, context.Context, string) error) (map[int]*record, error) {
	// The start came as a wall-clock time, and this makes it monotonic again.
	c := clock{time.Now().Add(time.Until(o.Start)), o.Trial.Duration}
	ctx, cancel := context.WithDeadlineCause(ctx, c.start.Add(c.length+o.Trial.lastPing()), errCurtain)
	defer cancel()
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)

	records := map[int]*record{}
	var running sync.WaitGroup
	for i, a := range o.Trial.Script.Actors {
		if a.Rival {
			continue
		}
		p := player{a, *o.Trial.Script.Subject, c, new(record)}
		records[i] = p.record
		running.Go(func() {
			if err := play(p, ctx, o.Addresses[i]); err != nil && !c.over() {
				fail(fmt.Errorf("flow %d: %w", i+1, err))
			}
		})
	}
	running.Wait()
	if err := context.Cause(ctx); !errors.Is(err, errCurtain) {
		return records, err
	}
	return records, nil
}

// A player is NEAT's end of an actor.
type player struct {
	actor   actor
	subject subject
	clock   clock
	record  *record
}

func (p player) run(ctx context.Context, address string) error {
	var flow *api.Flow
	_, err := p.actor.dial(ctx, p.clock, p.record, func() (_ net.Conn, err error) {
		flow, err = api.Dial(ctx, address, p.options()...)
		return flow, err
	})
	if err != nil {
		return err
	}
	if err := p.observe(flow); err != nil {
		return errors.Join(err, flow.Close())
	}
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	var directing sync.WaitGroup
	var misdirected error
	directing.Go(func() {
		defer stop()
		misdirected = p.direct(ctx, flow)
	})
	err = p.actor.play(ctx, p.clock, flow, p.subject.direction() == Upload, p.record)
	stop()
	directing.Wait()
	if err == nil {
		return nil // whatever was seen of the flow as it closed
	}
	return cmp.Or(misdirected, err)
}

func (p player) options() []api.Option {
	intent := p.actor.Intent
	options := append(p.subject.options(), p.optionsFor(intent.terms)...)
	if intent.Scavenger {
		options = append(options, api.WithProfile(api.Scavenger))
	}
	if intent.Grouped {
		options = append(options, api.WithGroup("lab"))
	}
	if intent.GroupSize > 0 {
		options = append(options, api.WithGroupSize(intent.GroupSize))
	}
	if p.actor.Size > 0 {
		options = append(options, api.WithSize(p.actor.Size))
	}
	return options
}

func (p player) optionsFor(t terms) (options []api.Option) {
	if t.Priority > 0 {
		options = append(options, api.WithPriority(t.Priority))
	}
	if t.Deadline > 0 {
		options = append(options, api.WithDeadline(p.clock.start.Add(t.Deadline)))
	}
	return options
}

// direct changes the flow's terms on time, and observes it, until ctx ends.
func (p player) direct(ctx context.Context, flow *api.Flow) (err error) {
	for changes := p.actor.Intent.Changes; err == nil; {
		if len(changes) == 0 || changes[0].At-p.clock.now() > checkInterval {
			if !sleep(ctx, checkInterval) || p.clock.over() || p.actor.Reset > 0 && p.clock.now() >= p.actor.Reset {
				break
			}
			err = p.observe(flow)
			continue
		}
		if !sleep(ctx, changes[0].At-p.clock.now()) {
			break
		}
		err, changes = flow.Update(p.optionsFor(changes[0].terms)...), changes[1:]
	}
	if err == nil {
		<-ctx.Done()
	}
	return err
}

// observe records what NEAT says, and fails unless the flow runs as it should.
func (p player) observe(flow *api.Flow) error {
	report := flow.Report()
	outlook, hasDeadline := flow.Outlook()
	if errors.Is(flow.SetDeadline(time.Time{}), net.ErrClosed) {
		return nil // it has just ended, and both are of a closed flow
	}
	if p.actor.Intent.Deadline > 0 && !hasDeadline {
		return errors.New("the flow has no outlook, so nothing acts on its deadline")
	}
	if p.actor.Intent.Grouped && report.Group == "" {
		return errors.New("the flow is in no group")
	}
	coupling := report.SendCoupling
	if p.subject.direction() == Download {
		coupling = report.ReceiveCoupling
	}
	uncoupled := p.actor.Intent.Grouped && coupling == ""
	if uncoupled {
		p.record.Why = cmp.Or(strings.Join(report.Unmet, "; "), "no reason given")
	}
	p.mark(&p.record.Uncoupled, uncoupled)
	p.mark(&p.record.AtRisk, outlook.AtRisk)
	p.record.Report = flowReport{Controller: report.Controller, Unmet: report.Unmet}
	return p.subject.check(report)
}

// mark keeps the time since which something has held.
func (p player) mark(since *time.Duration, holds bool) {
	if !holds {
		*since = 0
	} else if *since == 0 {
		*since = p.clock.now()
	}
}
