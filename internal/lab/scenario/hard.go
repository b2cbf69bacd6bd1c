package scenario

import (
	"context"
	"time"

	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/netem/meter"
)

var (
	shallowLink = netem.Link{Rate: 20 * netem.Mbps, RTT: 40 * time.Millisecond, Buffer: 10 * time.Millisecond}
	longLink    = netem.Link{Rate: 8 * netem.Mbps, RTT: 350 * time.Millisecond, Buffer: 700 * time.Millisecond}
)

const (
	// fillTime lets Cubic fill a deep buffer. A flow that starts then has yieldTime to
	// notice the queue.
	fillTime, yieldTime = 10 * time.Second, 10 * time.Second
	longPathTime        = 60 * time.Second

	// A change comes after calmTime. The flow has adaptTime to adapt, and is
	// then watched for as long again.
	calmTime, adaptTime = 10 * time.Second, 15 * time.Second
	// holdWindow averages over about ten random losses, or a few stalls behind a lost packet.
	holdWindow = 10 * time.Second

	vethTime = 5 * time.Second
	// maxStall is TCP's shortest timeout, and so the least time that a closed window costs.
	maxStall = 200 * time.Millisecond
)

var hardParts = []part{
	{"full-buffer", []netem.Link{homeLink}, false, bench.fullBuffer},
	changeOfLink("jitter", func(l *netem.Link) { l.Jitter += 5 * time.Millisecond }),
	changeOfLink("loss", func(l *netem.Link) { l.Loss += 0.001 }),
	{"reverse", []netem.Link{homeLink}, false, func(b bench) experiment {
		return b.adapts(b.trial(b.flow(), flow{Congestion: meter.Cubic, Reverse: true}))
	}},
	changeOfLink("rate-halves", func(l *netem.Link) { l.Rate /= 2 }),
	changeOfLink("rate-doubles", func(l *netem.Link) { l.Rate *= 2 }),
	changeOfLink("rtt-rises", func(l *netem.Link) { l.RTT += 30 * time.Millisecond }),
	{"shallow", []netem.Link{shallowLink}, true, func(b bench) experiment {
		return b.rivalry(meter.Cubic, rivalLast, b.target(AtLeast, 85), 0)
	}},
	{"shallow-late", []netem.Link{shallowLink}, true, func(b bench) experiment {
		return b.rivalry(meter.Cubic, rivalFirst, b.target(AtLeast, 85), 0)
	}},
	{"long-path", []netem.Link{longLink}, true, bench.longPath},
	{vethCase, []netem.Link{{}}, true, bench.veth},
}

// vethCase runs on a bare veth pair, whatever links the options give.
const vethCase Case = "veth"

func runHard(ctx context.Context, o Options, r *Result) error {
	return runParts(ctx, o, r, hardParts, func(b bench) string { return b.subject.String() })
}

func (b bench) fullBuffer() experiment {
	t := b.trial(flow{Congestion: meter.Cubic}, b.flow())
	t.HeadStart = b.o.scale(fillTime)
	return b.single(t, func(got outcome) []Figure {
		rate := got.Flows[1].rate(got.Onset+b.o.scale(yieldTime), got.Onset+t.Duration)
		return []Figure{
			{Name: "queue at its start", Value: got.added(50, got.Onset-plotStep, got.Onset)},
			shareFigure("takes after 10 s", rate, b.capacity(), "the link", b.target(Under, 10)),
		}
	})
}

func (b bench) longPath() experiment {
	d := b.o.scale(longPathTime)
	t := b.lone(d)
	return b.compare(t, plain(t, meter.Cubic), "cubic alone", func(got, base outcome) []Figure {
		return []Figure{b.idleShare(got, base, d, b.target(AtLeast, 85))}
	})
}

func changeOfLink(name Case, change func(*netem.Link)) part {
	return part{name, []netem.Link{homeLink}, false, func(b bench) experiment {
		t := b.trial(b.flow())
		t.Change = new(b.link)
		change(t.Change)
		return b.adapts(t)
	}}
}

// adapts compares the subject with Cubic after the trial's last step.
func (b bench) adapts(t trial) experiment {
	limit := b.o.scale(adaptTime)
	t.HeadStart, t.Duration = b.o.scale(calmTime), 2*limit
	return b.compare(t, plain(t, meter.Cubic), "cubic in its place", func(got, base outcome) []Figure {
		settled := func(o outcome) netem.Rate { return o.Flows[0].rate(o.Onset+limit, o.Onset+2*limit) }
		holds := func(o outcome) Quantity {
			return o.Flows[0].regains(settled(base)*backShare/100, o.Onset, o.Onset+2*limit, shortWindow(b.link), b.o.scale(holdWindow))
		}
		return []Figure{
			{Name: "holds 80% from", Value: holds(got), Baseline: Baseline{"cubic", holds(base)}, Target: b.target(AtMost, adaptTime.Seconds())},
			shareFigure("share after 15 s", settled(got), settled(base), "cubic", b.target(AtLeast, backShare)),
		}
	})
}

func (b bench) veth() experiment {
	d := max(b.o.scale(vethTime), time.Second)
	t := b.lone(d)
	t.Veth = true
	return b.compare(t, plain(t, meter.Cubic), "cubic alone", func(got, base outcome) []Figure {
		ours, theirs := got.Flows[0], base.Flows[0]
		return []Figure{
			shareFigure("share of plain TCP", ours.fromFirstByte(d), theirs.fromFirstByte(d), "cubic", b.target(AtLeast, 70)),
			{
				Name: "longest stall", Value: millis(ours.longestStall()),
				Baseline: Baseline{"cubic", millis(theirs.longestStall())}, Target: b.target(Under, milliseconds(maxStall)),
			},
		}
	})
}
