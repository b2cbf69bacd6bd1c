package scenario

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/neat-go/neat/internal/netem"
)

// A connectionSet is many background connections that have named no group.
type connectionSet struct {
	frontend             frontend
	connections, servers int
}

func (c connectionSet) String() string {
	if c.servers > 1 {
		return fmt.Sprintf("%d connections to %d servers", c.connections, c.servers)
	}
	return fmt.Sprint(c.connections, " connections")
}

var manyLinks = []netem.Link{homeLink}

var manyParts = []part{
	together("command", connectionSet{byCommand, 16, 1}),
	together("command-64", connectionSet{byCommand, 64, 4}),
	together("servers", connectionSet{byCommand, 16, 16}),
	together("proxy", connectionSet{byProxy, 16, 1}),
	together("proxy-64", connectionSet{byProxy, 64, 4}),
	together("process", connectionSet{bySDK, 16, 1}),
	together("programs", connectionSet{byPrograms, 12, 12}),
	{"bottlenecks", manyLinks, false, func(b bench) experiment { return b.twoBottlenecks("a narrower one", 1, 4) }},
	{"bottlenecks", manyLinks, false, func(b bench) experiment { return b.twoBottlenecks("a wider one", 2, 1) }},
	{"bottlenecks", manyLinks, false, bench.rivalOnOneBottleneck},
	{"slow-server", manyLinks, false, bench.slowServers},
}

func runMany(ctx context.Context, o Options, r *Result) error {
	return runScripts(ctx, o, r, manyParts)
}

// aloneTime is for how long the connections are measured before a rival comes.
const aloneTime = 16 * time.Second

func (c connectionSet) specs() []scriptFlow {
	specs := slices.Repeat([]scriptFlow{{Intent: intent{Scavenger: true}}}, c.connections)
	for i := range specs {
		specs[i].Server = i % c.servers
	}
	return specs
}

// together measures the connections alone, and then beside a rival.
func together(name Case, c connectionSet) part {
	return part{name, manyLinks, false, func(b bench) experiment {
		from, joins, d := b.o.scale(warmUp), b.o.scale(warmUp+aloneTime), b.o.scale(measuredTime)
		t := b.scripted(joins+d, append(c.specs(), scriptFlow{Rival: true, Start: joins})...)
		t.Script.Frontend = c.frontend
		keeps := b.target(AtLeast, 95, 90)
		if c.frontend == byPrograms {
			keeps = &Target{AtLeast, 90}
		}
		return b.versus(c.String(), t, plainScript(b.scripted(d, scriptFlow{})), func(got, base outcome) []Figure {
			ours, rival := got.Flows[:c.connections], got.Flows[c.connections]
			var stall time.Duration
			for _, p := range ours {
				stall = max(stall, p.longestStall())
			}
			return []Figure{
				shareFigure("share of the idle link", total(ours).rate(from, joins), base.Flows[0].rate(from, joins), "cubic", b.target(AtLeast, 95, 90)),
				{Name: "added delay, median", Value: got.added(50, from, joins), Baseline: Baseline{"cubic", base.added(50, from, joins)}, Target: b.target(AtMost, 10, 20)},
				shareFigure("cubic keeps", rival.rate(joins, joins+d), base.Flows[0].rate(0, d), "alone", keeps),
				{Name: "longest stall of a connection", Value: seconds(stall), Target: &Target{AtMost, 10}},
			}
		})
	}}
}

// detoured returns a trial in which the last of four scavengers goes to another
// server, over another link. Rivals share the link of the rest.
func (b bench) detoured(other netem.Link, rivals ...scriptFlow) trial {
	specs := slices.Concat(rivals, connectionSet{connections: 4, servers: 1}.specs())
	specs[len(specs)-1].Server = 1
	t := b.scripted(b.o.scale(measuredTime), specs...)
	t.Script.Detour = &other
	return t
}

func pathFigure(name string, link netem.Link, rate netem.Rate) Figure {
	return shareFigure(name, rate, capacity(link), "the link", &Target{AtLeast, 90})
}

// twoBottlenecks gives the other link the same RTT, so that only the queueing delay
// tells the links apart.
func (b bench) twoBottlenecks(variant string, times, over netem.Rate) experiment {
	other := b.link
	other.Rate = other.Rate * times / over
	t := b.detoured(other)
	return b.scriptExperiment(variant, []trial{t}, func(outcomes []outcome) []Figure {
		got, from := outcomes[0], t.Duration/3
		return []Figure{
			pathFigure("the first path", b.link, total(got.Flows[:3]).rate(from, t.Duration)),
			pathFigure("the other path", other, got.Flows[3].rate(from, t.Duration)),
			{Name: "added delay on the first", Value: got.added(50, from, t.Duration), Target: b.target(AtMost, 10, 20)},
		}
	})
}

func (b bench) rivalOnOneBottleneck() experiment {
	joins := b.o.scale(warmUp)
	t := b.detoured(b.link, scriptFlow{Rival: true, Start: joins})
	return b.scriptExperiment("a rival on the first", []trial{t}, func(outcomes []outcome) []Figure {
		got, from := outcomes[0], 2*joins
		return []Figure{
			pathFigure("cubic on the first path", b.link, got.Flows[0].rate(from, t.Duration)),
			pathFigure("the other path", b.link, got.Flows[4].rate(from, t.Duration)),
		}
	})
}

// slowServers has three servers that send a little, and one that fills the rest.
func (b bench) slowServers() experiment {
	specs := connectionSet{connections: 4, servers: 4}.specs()
	for i, part := range []netem.Rate{100, 20, 5} {
		specs[i].Rate = b.link.Rate / part
	}
	t := b.scripted(b.o.scale(measuredTime), specs...)
	return b.scriptExperiment("", []trial{t}, func(outcomes []outcome) []Figure {
		got, from := outcomes[0], b.o.scale(warmUp)
		return []Figure{
			pathFigure("all together", b.link, total(got.Flows).rate(from, t.Duration)),
			shareFigure("the slow ones", total(got.Flows[:3]).rate(from, t.Duration), specs[0].Rate+specs[1].Rate+specs[2].Rate, "their own rate", &Target{AtLeast, 90}),
			{Name: "added delay, median", Value: got.added(50, from, t.Duration), Target: b.target(AtMost, 10, 20)},
		}
	})
}
