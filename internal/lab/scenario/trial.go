package scenario

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/netem/meter"
)

const (
	// idleTime gives 50 pings of the idle link.
	idleTime = time.Second
	// connectTimeout allows for a SYN lost several times over at a full buffer.
	connectTimeout = 40 * time.Second
	// fetchTimeout is ten times what the slowest published fetch takes.
	fetchTimeout = 90 * time.Second
)

// A flow is one bulk transfer of a trial.
type flow struct {
	// Subject is the client, or nil for plain TCP.
	Subject *subject
	// Congestion is that of the server and, without a subject, of the client.
	Congestion meter.Congestion
	// Reverse sends against the trial's direction.
	Reverse bool
	// Stays keeps a plain flow running through the trial's tail.
	Stays bool
	// Rate, if set, limits what the application of a plain flow sends.
	Rate netem.Rate
	// Normal is how long a subject runs as an ordinary flow before it switches.
	Normal time.Duration
	// At and Place are when and where a flow of a timed trial runs.
	At    time.Duration
	Place place
}

// fetches are short plain transfers in the trial's direction, one after another.
type fetches struct {
	Count, Size int
	Pause       time.Duration
	Congestion  meter.Congestion
}

// A trial is a run of some flows, with a ping beside them, in a lab of its own. Its
// steps come HeadStart apart: first each flow, then the change of link, then the
// fetches. The time of the last step is called the onset.
type trial struct {
	Link      netem.Link
	Veth      bool // in place of Link
	Seed      uint64
	Direction Direction

	Flows   []flow
	Change  *netem.Link
	Fetches fetches
	// Script, if set, takes the place of those steps, and Duration counts from its start.
	Script *script
	// Timed replaces the steps with the flows' own start times, which must be in order. A
	// timed trial has a neighbour, and may have an App.
	Timed bool
	App   *app

	HeadStart time.Duration
	// Duration is the least time from the onset until the plain flows end.
	Duration time.Duration
	// Tail is how long the subjects then run on.
	Tail time.Duration
}

func (t trial) hasSubject() bool {
	return t.Script != nil && t.Script.Subject != nil || slices.ContainsFunc(t.Flows, func(f flow) bool { return f.Subject != nil })
}

func (t trial) isolated(ctx context.Context) (outcome, error) {
	return callCopy[outcome](ctx, netem.Isolate, transferLab, t)
}

// run builds the lab and runs the trial. The process ends afterwards, which also stops
// whatever an error leaves running.
func (t trial) run(ctx context.Context) (o outcome, err error) {
	topology := netem.Topology{Veth: t.Veth, Neighbour: t.Timed, Seed: t.Seed}
	if !t.Veth {
		topology.Links = []netem.Link{t.Link}
	}
	n, err := netem.New(topology)
	if err != nil {
		return o, err
	}
	if o.DefaultCongestion, err = n.Client.Sysctl("net.ipv4.tcp_congestion_control"); err != nil {
		return o, err
	}
	begin, pingFrom := t.begin, thisHost
	if t.Timed {
		// Ping from the neighbour, or NEAT could take the pings for the client's own foreground traffic.
		begin, pingFrom = t.keepTimetable, onNeighbour
	}
	pinger, err := pingFrom.ends(n).StartPing()
	if err != nil {
		return o, err
	}
	if t.Script != nil {
		err = t.runScript(ctx, n, pinger, &o)
		return o, err
	}
	if o.Idle, err = t.idlePing(pinger); err != nil {
		return o, err
	}

	transfers, err := begin(ctx, n, &o)
	if err != nil {
		return o, err
	}
	time.Sleep(time.Until(o.Start.Add(o.Onset + t.Duration)))
	o.RivalsEnd = time.Since(o.Start)
	for i, f := range t.Flows {
		if f.Subject == nil && !f.Stays && t.Tail > 0 {
			if err := transfers[i].Stop(); err != nil {
				return o, err
			}
		}
	}
	time.Sleep(t.Tail)
	o.End = time.Since(o.Start)
	time.Sleep(t.lastPing())

	o.Pings = pinger.Stop()
	for _, path := range n.Paths {
		o.Accuracy.add(accuracyOf(path))
	}
	for i, transfer := range transfers {
		if err := transfer.Stop(); err != nil {
			return o, err
		}
		if fault := o.Reports[i].Fault; fault != "" {
			return o, errors.New(fault)
		}
		o.Flows = append(o.Flows, progressOf(&transfer.Sink, o.Start, o.End))
	}
	return o, nil
}

// lastPing returns how long to wait for the last pings. They are the slowest, so
// leaving them out would understate the delay.
func (t trial) lastPing() time.Duration { return t.Link.RTT + t.Link.Buffer + 2*t.Link.Jitter }

func (t trial) idlePing(pinger *meter.Pinger) (time.Duration, error) {
	time.Sleep(idleTime + t.Link.RTT)
	if idle := pinger.Pings().Median(); idle > 0 {
		return idle, nil
	}
	return 0, errors.New("no ping crossed the idle link")
}

// begin takes the trial's steps.
func (t trial) begin(ctx context.Context, n *netem.Network, o *outcome) (transfers []*meter.Transfer, err error) {
	o.Start, o.Reports = time.Now(), make([]flowReport, len(t.Flows))
	step := func() {
		if len(transfers) > 0 {
			time.Sleep(t.HeadStart)
		}
		o.Onset = time.Since(o.Start)
	}
	for i, f := range t.Flows {
		step()
		transfer, err := f.start(ctx, n, t.Direction, &o.Reports[i])
		if err != nil {
			return nil, err
		}
		transfers = append(transfers, transfer)
		o.Start = transfers[0].Start
		o.Onset = transfer.Start.Sub(o.Start)
	}
	if t.Change != nil {
		step()
		if err := n.Paths[0].SetLink(*t.Change); err != nil {
			return nil, err
		}
	}
	if t.Fetches.Count > 0 {
		step()
		o.Fetches, err = t.Fetches.run(ctx, n, t.Direction)
	}
	return transfers, err
}

func (f fetches) run(ctx context.Context, n *netem.Network, d Direction) (times []time.Duration, err error) {
	for range f.Count {
		ctx, cancel := context.WithTimeout(ctx, fetchTimeout)
		took, err := meter.Fetch(ctx, n, d.way(false), f.Congestion, f.Size)
		cancel()
		if err != nil {
			return nil, err
		}
		times = append(times, took)
		time.Sleep(f.Pause)
	}
	return times, nil
}

// start returns once the flow has connected. The report is valid once it has stopped.
func (f flow) start(ctx context.Context, n *netem.Network, d Direction, report *flowReport) (*meter.Transfer, error) {
	ctx, cancel := context.WithCancelCause(ctx)
	timeout := time.AfterFunc(connectTimeout, func() { cancel(fmt.Errorf("no connection after %v", connectTimeout)) })
	defer timeout.Stop()
	if f.Subject == nil {
		return f.Place.ends(n).StartPlain(ctx, d.way(f.Reverse), f.Congestion, f.Rate)
	}
	listener, err := f.Subject.Transport.listen(ctx, n, netem.ServerIPv4, f.Congestion)
	if err != nil {
		return nil, err
	}
	return meter.StartAt(ctx, listener, d.way(f.Reverse), f.Subject.client(n, f.Normal, report))
}

func (d Direction) way(reverse bool) netem.Direction {
	if (d == Upload) != reverse {
		return netem.ToServer
	}
	return netem.ToClient
}
