package main

import (
	"fmt"
	"math"
	"math/rand/v2"
	"time"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/ccc/deadline"
	"github.com/neat-go/neat/internal/sim"
	"github.com/neat-go/neat/internal/sim/sweep"
)

const (
	// A deadline is feasible if it needs from leastNeed to mostNeed of what a plain Cubic
	// flow carries in its place. That varies widely beside rivals, so the lowest of
	// cubicRuns counts. None of them has the seed of the run that is judged.
	leastNeed, mostNeed = 0.2, 0.8
	cubicRuns           = 3

	shortest, longest = 20 * time.Second, 3 * time.Minute
	maxRivals         = 3

	// A transfer begins after headStart, and at any moment of the rivals' cycle.
	headStart, cubicCycle = 6 * time.Second, 5 * time.Second

	// lastFinish is how long a run waits, as a multiple of the time allowed.
	lastFinish = 1.5
)

// A trial is a feasible deadline on one link.
type trial struct {
	link           sweep.Link
	rivals         int
	role           sim.Role // of the rivals
	start, allowed time.Duration
	need           float64
	size           ccc.Bytes
}

// newTrial draws the rest from the link's seed, and finds the size by running Cubic.
func newTrial(link sweep.Link) trial {
	random := rand.New(rand.NewPCG(link.Seed, 1)) //nolint:gosec // Runs must be repeatable.
	t := trial{
		link: link, rivals: random.IntN(maxRivals + 1), role: []sim.Role{sim.Neighbour, sim.Foreground}[random.IntN(2)],
		start:   headStart + time.Duration(random.Int64N(int64(cubicCycle))),
		allowed: time.Duration(float64(shortest) * math.Pow(float64(longest/shortest), random.Float64())).Round(time.Second),
		need:    leastNeed + (mostNeed-leastNeed)*random.Float64(),
	}
	carried := ccc.Bytes(math.MaxInt64)
	for i := range uint64(cubicRuns) {
		network, flow := t.begin(link.Seed+1+i, sim.Sender{Controller: new(sim.Cubic)})
		network.Run(t.start + t.allowed)
		carried = min(carried, flow.Delivered(t.start+t.allowed))
	}
	t.size = max(ccc.Bytes(t.need*float64(carried)), 1)
	return t
}

func (t trial) String() string {
	return fmt.Sprintf("%v, %d rivals, %.0f%% for %v", t.link, t.rivals, 100*t.need, t.allowed)
}

func (t trial) begin(seed uint64, subject sim.Sender) (*sim.Network, *sim.Flow) {
	network := sim.New(seed)
	network.Resolution = 100 * time.Millisecond
	path := network.AddPath(t.link.Link)
	for i := range t.rivals {
		path.AddFlow(sim.Sender{Controller: new(sim.Cubic), Start: time.Duration(i) * 100 * time.Millisecond, Role: t.role})
	}
	subject.Start = t.start
	return network, path.AddFlow(subject)
}

// finish returns when the subject ends, as a multiple of the time allowed, or +Inf.
func (t trial) finish(subject sim.Sender) float64 {
	subject.Size = t.size
	network, flow := t.begin(t.link.Seed, subject)
	for ran := time.Second; ran.Seconds() <= lastFinish*t.allowed.Seconds(); ran += time.Second {
		network.Run(t.start + ran)
		if at, ok := flow.Finished(); ok {
			return float64(at-t.start) / float64(t.allowed)
		}
	}
	return math.Inf(1)
}

// A result has the finishing times of a download, an upload and plain Cubic. Cubic's
// shows how many of the deadlines are missed by chance.
type result struct {
	trial
	download, upload, cubic float64
}

func (t trial) run(controller string) (result, error) {
	r := result{trial: t, cubic: t.finish(sim.Sender{Controller: new(sim.Cubic)})}
	for datapath, finish := range map[ccc.Datapath]*float64{ccc.ReceiveWindow: &r.download, ccc.EBPF: &r.upload} {
		sends := datapath == ccc.EBPF
		c, err := deadline.New(controller, nil, ccc.Signals{Receiver: !sends, PerPacket: sends, SubSegment: sends})
		if err != nil {
			return r, err
		}
		c.Aim(deadline.Goal{Remaining: t.size, Due: t.allowed})
		*finish = t.finish(sweep.Sender(c, datapath, t.link.RTT))
	}
	return r, nil
}
