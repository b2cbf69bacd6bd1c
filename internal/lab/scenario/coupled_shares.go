package scenario

import (
	"fmt"
	"math"
	"strings"
	"time"
)

// shareLead is the time for a group to leave slow start.
const shareLead = 3 * time.Second

// priorities holds the priority of each member.
type priorities []float64

func (ps priorities) String() string {
	return strings.ReplaceAll(strings.Trim(fmt.Sprint([]float64(ps)), "[]"), " ", ":")
}

func (ps priorities) members() []scriptFlow {
	specs := members(len(ps))
	for i, p := range ps {
		specs[i].Intent.Priority = p
	}
	return specs
}

// worstError returns the largest deviation of a member from its intended share, in
// percent of that share.
func (ps priorities) worstError(flows []progress, from, to time.Duration) (worst float64) {
	var rates, weights float64
	for i, p := range ps {
		rates, weights = rates+float64(flows[i].rate(from, to)), weights+p
	}
	for i, p := range ps {
		got := float64(flows[i].rate(from, to)) / max(rates, 1)
		worst = max(worst, 100*math.Abs(got/(p/weights)-1))
	}
	return worst
}

// tolerance is the error in a share that the subject is allowed, in percent.
func (b bench) tolerance() float64 {
	if b.subject.Datapath == EBPF {
		return 3
	}
	return 10
}

func (b bench) shareError(name string, ps priorities, got, base outcome, from, to time.Duration) Figure {
	of := func(o outcome) Quantity { return Quantity{Number: ps.worstError(o.Flows, from, to), Unit: Percent} }
	return Figure{
		Name: name, Value: of(got), Raw: new(megabits(total(got.Flows).rate(from, to))),
		Baseline: Baseline{uncoupled, of(base)}, Target: &Target{AtMost, b.tolerance()},
	}
}

func sharing(ps ...float64) part {
	return part{"shares", coupledLinks, false, func(b bench) experiment {
		from := b.o.scale(shareLead)
		t := b.scripted(from+b.o.scale(measuredTime), priorities(ps).members()...)
		return b.versus(priorities(ps).String(), t, plainScript(t), func(got, base outcome) []Figure {
			return []Figure{b.shareError("worst error", ps, got, base, from, t.Duration)}
		})
	}}
}

// These are the windows over which shares are judged after a change, in round trips. A
// window below shortRounds has too few packets. A loss holds a member's data back for
// a round trip, which only the long window can absorb within the tolerance.
const shortRounds, longRounds = 5, 30

// repairRounds is the longest that a loss holds data back.
const repairRounds = 3

// settles returns the round trips from a change to the start of the first short
// window with the right shares, from which on every long window up to end has them too.
func (ps priorities) settles(flows []progress, tolerance float64, change, end, rtt time.Duration) Quantity {
	short, long := (shortRounds * rtt).Round(progressStep), min(longRounds*rtt, (end-change)*2/3).Round(progressStep)
	rounds := func(t time.Duration) Quantity {
		return Quantity{Number: float64(t-change) / float64(rtt), Unit: RoundTrips}
	}
	settled := rounds(end - long).orOver(true)
	// Data that waits behind a loss at a window's edge has arrived, but cannot be read yet.
	holds := func(t time.Duration) bool {
		for _, from := range []time.Duration{t, t + repairRounds*rtt} {
			for _, to := range []time.Duration{t + long, t + long - repairRounds*rtt} {
				if ps.worstError(flows, from, to) <= tolerance {
					return true
				}
			}
		}
		return false
	}
	for t := end - long; t >= change && holds(t); t -= progressStep {
		if ps.worstError(flows, t, min(t+short, end)) <= tolerance {
			settled = rounds(t)
		}
	}
	return settled
}

func (b bench) changingPriorities() experiment {
	steps := []priorities{{3, 1}, {1, 3}, {1, 1}, {3, 1}}
	lead, gap := b.o.scale(warmUp), b.o.scale(9*time.Second)
	at := func(step int) time.Duration { return lead + time.Duration(step)*gap }
	specs := priorities{1, 1}.members()
	for step, ps := range steps {
		for i, p := range ps {
			specs[i].Intent.Changes = append(specs[i].Intent.Changes, change{at(step), terms{Priority: p}})
		}
	}
	t := b.scripted(at(len(steps)), specs...)
	return b.scriptExperiment("", []trial{t}, func(outcomes []outcome) (figures []Figure) {
		got, before := outcomes[0], priorities{1, 1}
		for step, ps := range steps {
			from := at(step)
			rtt := max(got.meanPing(from, from+shortRounds*(b.link.RTT+b.link.Buffer)), b.link.RTT, progressStep)
			figures = append(figures, Figure{
				Name: fmt.Sprintf("%v to %v, at %.3g s", before, ps, from.Seconds()), Value: ps.settles(got.Flows, b.tolerance(), from, at(step+1), rtt),
				Baseline: Baseline{"one RTT", millis(rtt)}, Target: &Target{AtMost, 5},
			})
			before = ps
		}
		return figures
	})
}

// ctrlTCP repeats the experiment of the paper's Figure 6.
func (b bench) ctrlTCP() experiment {
	ps, from, to := priorities{0.75, 0.25}, b.o.scale(30*time.Second), b.o.scale(85*time.Second)
	specs := ps.members()
	specs[1].Start, specs[1].Reset = from, to
	t := b.scripted(b.o.scale(100*time.Second), specs...)
	return b.versus("", t, plainScript(t), func(got, base outcome) []Figure {
		first := func(o outcome) Quantity { return share(o.Flows[0].rate(from, to), total(o.Flows).rate(from, to)) }
		return []Figure{
			{Name: "the first flow's share", Value: first(got), Baseline: Baseline{uncoupled, first(base)}, Published: "75 %"},
			b.shareError("worst error", ps, got, base, from, to),
		}
	})
}
