package scenario

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/neat-go/neat/internal/netem"
)

var (
	ctrlTCPLink    = netem.Link{Rate: 10 * netem.Mbps, RTT: 100 * time.Millisecond, Buffer: 100 * time.Millisecond}
	shortLink      = netem.Link{Rate: 50 * netem.Mbps, RTT: 20 * time.Millisecond, Buffer: 40 * time.Millisecond}
	coupledLinks   = []netem.Link{ctrlTCPLink, shortLink}
	latecomerLinks = []netem.Link{ctrlTCPLink, shortLink, homeLink, slowLink}
)

const uncoupled = "uncoupled"

var coupledParts = []part{
	sharing(1, 1), sharing(3, 1), sharing(10, 1), sharing(5, 2, 1),
	{"change", coupledLinks, false, bench.changingPriorities},
	asOne(2), asOne(5), asOne(10),
	{besideCubic, coupledLinks, false, bench.groupBesideCubic},
	{"latecomer", latecomerLinks, false, bench.latecomer},
	{"short-flow", coupledLinks, false, bench.shortFlows},
	{idleMember, coupledLinks, false, bench.quietMember},
	{idleMember, coupledLinks, false, bench.unreadMember},
	{idleMember, coupledLinks, false, bench.resetMember},
	{"scavenger", coupledLinks, false, bench.scavengersAlone},
	{"scavenger", coupledLinks, false, bench.scavengersJoined},
	{"other-path", coupledLinks, false, bench.otherPath},
	{"paper", []netem.Link{ctrlTCPLink}, true, bench.ctrlTCP},
}

func runCoupled(ctx context.Context, o Options, r *Result) error {
	if err := runScripts(ctx, o, r, coupledParts); err != nil {
		return err
	}
	var wrong int
	for _, f := range r.Figures {
		if strings.HasSuffix(f.Name, wronglyUncoupled) {
			wrong += int(f.Value.Number)
		}
	}
	r.add(Figure{Setting: "all trials", Name: wronglyUncoupled, Value: count(wrong, Flows), Target: &Target{AtMost, 0}})
	return nil
}

// members returns endless flows of one group, with equal priorities.
func members(n int) []scriptFlow {
	return slices.Repeat([]scriptFlow{{Intent: intent{Grouped: true}}}, n)
}

func asOne(flows int) part {
	return part{"as-one", coupledLinks, false, func(b bench) experiment {
		d := b.o.scale(60 * time.Second)
		t := b.scripted(d, members(flows)...)
		trials := []trial{t, plainScript(t), plainScript(b.scripted(d, scriptFlow{}))}
		return b.scriptExperiment(fmt.Sprint(flows, " flows"), trials, func(outcomes []outcome) []Figure {
			got, apart, one := outcomes[0], outcomes[1], outcomes[2]
			rtt, oneRTT := got.meanPing(0, d), one.meanPing(0, d)
			return []Figure{
				shareFigure("goodput", total(got.Flows).rate(0, d), one.Flows[0].rate(0, d), "one flow", &Target{AtLeast, 95}),
				Figure{Name: "mean RTT", Value: share(rtt, oneRTT), Raw: new(millis(rtt)), Baseline: Baseline{"one flow", millis(oneRTT)}}.between(90, 110),
				{
					Name: "dropped", Value: count(got.Dropped, Packets),
					Baseline: Baseline{uncoupled, count(apart.Dropped, Packets)}, Target: &Target{Under, float64(apart.Dropped)},
				},
			}
		})
	}}
}

func (b bench) groupBesideCubic() experiment {
	d := b.o.scale(120 * time.Second)
	t := b.scripted(d, append([]scriptFlow{{Rival: true}}, members(8)...)...)
	return b.versus("", t, plainScript(t), func(got, base outcome) []Figure {
		keeps := func(o outcome) Quantity { return share(o.Flows[0].rate(0, d), total(o.Flows).rate(0, d)) }
		f := Figure{Name: "cubic keeps", Value: keeps(got), Raw: new(megabits(got.Flows[0].rate(0, d))), Baseline: Baseline{uncoupled, keeps(base)}}
		return []Figure{f.between(40, 60)}
	})
}

// latecomerLead gives the group time to fill the buffer.
const latecomerLead = 10 * time.Second

// latecomer compares what a Cubic flow gets when it joins a group of four with what it
// gets when it joins one Cubic flow. Both vary much from run to run, so each is the
// mean of several tries.
func (b bench) latecomer() experiment {
	const tries, apart = 3, 1700 * time.Millisecond
	d := b.o.scale(2 * measuredTime)
	var trials []trial
	for i := range tries {
		late := scriptFlow{Rival: true, Start: b.o.scale(latecomerLead + time.Duration(i)*apart)}
		trials = append(trials, b.scripted(late.Start+d, append([]scriptFlow{late}, members(4)...)...), plainScript(b.scripted(late.Start+d, late, scriptFlow{})))
	}
	return b.scriptExperiment("", trials, func(outcomes []outcome) []Figure {
		var late, all [2]netem.Rate // beside the group, and beside one flow
		for i, o := range outcomes {
			to := trials[i].Duration
			late[i%2], all[i%2] = late[i%2]+o.Flows[0].rate(to-d, to), all[i%2]+total(o.Flows).rate(to-d, to)
		}
		beside := share(late[1], all[1])
		return []Figure{{
			Name: "cubic gets", Value: share(late[0], all[0]), Raw: new(megabits(late[0] / tries)),
			// The target is at most half, which is the flow's fair share.
			Baseline: Baseline{"beside one flow", beside}, Target: &Target{AtLeast, min(math.Floor(beside.Number), 50)},
		}}
	})
}

const (
	shortFlowSize, shortFlowCount = 200_000, 8
	// Each short flow starts somewhere in the first half of a slot of its own.
	shortFlowSlot = 3500 * time.Millisecond
)

func (b bench) shortFlows() experiment {
	specs, random := members(1+shortFlowCount), rand.New(rand.NewPCG(b.o.Seed, 0))
	slot := warmUp
	for i := range specs[1:] {
		specs[1+i].Size, specs[1+i].Start = shortFlowSize, b.o.scale(slot+time.Duration(random.Int64N(int64(shortFlowSlot/2))))
		slot += shortFlowSlot
	}
	t := b.scripted(b.o.scale(slot)+20*b.link.RTT, specs...)
	base := plainScript(t)
	base.Direction = t.Direction // an upload has its first byte on the way half a round trip sooner
	return b.versus("", t, base, func(got, base outcome) []Figure {
		figure := func(name string, from func(record) time.Duration, target *Target) Figure {
			took, over := got.meanTime(from)
			apart, apartOver := base.meanTime(from)
			return Figure{
				Name: name, Value: ratio(took, apart).orOver(over), Raw: new(millis(took)),
				Baseline: Baseline{uncoupled, millis(apart).orOver(apartOver)}, Target: target,
			}
		}
		return []Figure{
			figure("200 KB, mean", func(r record) time.Duration { return max(r.Connected, r.Dialled) }, &Target{AtMost, 0.5}),
			figure("with the handshake", func(r record) time.Duration { return r.Dialled }, nil),
		}
	})
}

// meanTime returns how long the flows after the first took to their last byte.
func (o outcome) meanTime(from func(record) time.Duration) (_ time.Duration, over bool) {
	var times []time.Duration
	for i := 1; i < len(o.Records); i++ {
		end, cut := o.finish(i)
		times, over = append(times, end-from(o.Records[i])), over || cut
	}
	return mean(times), over
}

func scavengers() []scriptFlow {
	return slices.Repeat([]scriptFlow{{Intent: intent{Grouped: true, Scavenger: true}}}, 4)
}

func (b bench) scavengersAlone() experiment {
	d := b.o.scale(measuredTime)
	t := b.scripted(d+shortWindow(b.link), scavengers()...)
	return b.versus("", t, plainScript(t), func(got, base outcome) []Figure {
		together := func(o outcome) outcome { return outcome{Flows: []progress{total(o.Flows)}} }
		return append([]Figure{b.idleShare(together(got), together(base), d, b.target(AtLeast, 95, 90))}, b.delays(got, base, d, d)...)
	})
}

func (b bench) scavengersJoined() experiment {
	start, d := b.o.scale(warmUp), b.o.scale(measuredTime)
	t := b.scripted(start+d, append([]scriptFlow{{Rival: true, Start: start}}, scavengers()...)...)
	return b.versus("", t, plainScript(b.scripted(d, scriptFlow{})), func(got, base outcome) []Figure {
		rate, alone := got.Flows[0].rate(start, start+d), base.Flows[0].rate(0, d)
		return []Figure{shareFigure("cubic keeps", rate, alone, "alone", b.target(AtLeast, 95, 90))}
	})
}
