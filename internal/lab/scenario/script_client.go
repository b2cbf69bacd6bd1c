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

// A scriptRequest asks one process to run the subject's ends of a script.
type scriptRequest struct {
	Trial     trial
	Start     time.Time
	Addresses []string // one for each flow
}

func (o scriptRequest) run(ctx context.Context) (records map[int]*record, err error) {
	if o.Trial.Script.Subject.Privileged {
		return o.runFlows(ctx, subjectFlow.run)
	}
	err = unprivileged(func() (err error) {
		records, err = o.runFlows(ctx, subjectFlow.run)
		return err
	})
	return records, err
}

func (o scriptRequest) runFlows(ctx context.Context, runEnd func(subjectFlow, context.Context, string) error) (map[int]*record, error) {
	// The start came as a wall-clock time, and this makes it monotonic again.
	c := clock{time.Now().Add(time.Until(o.Start)), o.Trial.Duration}
	ctx, cancel := context.WithDeadlineCause(ctx, c.start.Add(c.length+o.Trial.lastPing()), errTrialOver)
	defer cancel()
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)

	records := map[int]*record{}
	var running sync.WaitGroup
	for i, a := range o.Trial.Script.Flows {
		if a.Rival {
			continue
		}
		p := subjectFlow{a, *o.Trial.Script.Subject, c, new(record)}
		records[i] = p.record
		running.Go(func() {
			if err := runEnd(p, ctx, o.Addresses[i]); err != nil && !c.over() {
				fail(fmt.Errorf("flow %d: %w", i+1, err))
			}
		})
	}
	running.Wait()
	if err := context.Cause(ctx); !errors.Is(err, errTrialOver) {
		return records, err
	}
	return records, nil
}

// A subjectFlow is NEAT's end of a scripted flow.
type subjectFlow struct {
	spec    scriptFlow
	subject subject
	clock   clock
	record  *record
}

func (p subjectFlow) run(ctx context.Context, address string) error {
	var flow *api.Flow
	_, err := p.spec.dial(ctx, p.clock, p.record, func() (_ net.Conn, err error) {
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
	var supervising sync.WaitGroup
	var superviseErr error
	supervising.Go(func() {
		defer stop()
		superviseErr = p.supervise(ctx, flow)
	})
	err = p.spec.runEnd(ctx, p.clock, flow, p.subject.direction() == Upload, p.record)
	stop()
	supervising.Wait()
	if err == nil {
		return nil // ignore what was observed of the flow as it closed
	}
	return cmp.Or(superviseErr, err)
}

func (p subjectFlow) options() []api.Option {
	intent := p.spec.Intent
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
	if p.spec.Size > 0 {
		options = append(options, api.WithSize(p.spec.Size))
	}
	return options
}

func (p subjectFlow) optionsFor(t terms) (options []api.Option) {
	if t.Priority > 0 {
		options = append(options, api.WithPriority(t.Priority))
	}
	if t.Deadline > 0 {
		options = append(options, api.WithDeadline(p.clock.start.Add(t.Deadline)))
	}
	return options
}

// supervise applies the flow's changes of priority and deadline on time, and observes
// the flow, until ctx ends.
func (p subjectFlow) supervise(ctx context.Context, flow *api.Flow) (err error) {
	for changes := p.spec.Intent.Changes; err == nil; {
		if len(changes) == 0 || changes[0].At-p.clock.now() > checkInterval {
			if !sleep(ctx, checkInterval) || p.clock.over() || p.spec.Reset > 0 && p.clock.now() >= p.spec.Reset {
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

// observe records the flow's report, and fails unless the flow runs as the script says.
func (p subjectFlow) observe(flow *api.Flow) error {
	report := flow.Report()
	outlook, hasDeadline := flow.Outlook()
	if errors.Is(flow.SetDeadline(time.Time{}), net.ErrClosed) {
		return nil // the flow has just closed, so its report and outlook mean nothing
	}
	if p.spec.Intent.Deadline > 0 && !hasDeadline {
		return errors.New("the flow has no outlook, so nothing acts on its deadline")
	}
	if p.spec.Intent.Grouped && report.Group == "" {
		return errors.New("the flow is in no group")
	}
	coupling := report.SendCoupling
	if p.subject.direction() == Download {
		coupling = report.ReceiveCoupling
	}
	uncoupled := p.spec.Intent.Grouped && coupling == ""
	if uncoupled {
		p.record.Why = cmp.Or(strings.Join(report.Unmet, "; "), "no reason given")
	}
	p.mark(&p.record.Uncoupled, uncoupled)
	p.mark(&p.record.AtRisk, outlook.AtRisk)
	p.record.Report = flowReport{Controller: report.Controller, Unmet: report.Unmet}
	return p.subject.check(report)
}

// mark records the time since which a condition has held, or zero if it does not hold.
func (p subjectFlow) mark(since *time.Duration, holds bool) {
	if !holds {
		*since = 0
	} else if *since == 0 {
		*since = p.clock.now()
	}
}
