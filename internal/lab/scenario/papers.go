package scenario

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/neat-go/neat/ccc/lbe"
	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/netem/meter"
)

// The papers whose experiments are repeated. docs/controllers.md has their titles.
const (
	rledbatCase Case = "rledbat"
	vultureCase Case = "vulture"
	thesisCase  Case = "thesis"
)

// A paper is the published experiments of one source.
type paper struct {
	name Case
	// direction is that in which the default scavenger takes part.
	direction    Direction
	replications []replication
}

// A replication repeats one experiment of a paper.
type replication struct {
	link  netem.Link
	build func(bench) experiment
	// published has, for each controller that took part, the paper's value of
	// each figure.
	published publishedValues
}

type publishedValues map[string][]string

var (
	vultureLink = netem.Link{Rate: 10 * netem.Mbps, RTT: 100 * time.Millisecond, Buffer: 100 * time.Millisecond}

	papers = []paper{
		{rledbatCase, Download, []replication{
			{bloatedLink, bench.rledbatAlone, publishedValues{"rledbat": {"about 90 %"}}},
			{bloatedLink, bench.rledbatFetch, publishedValues{"rledbat": {"0.56 s, idle 0.16 s"}, "cubic": {"3.26 s, idle 0.16 s"}}},
			{smallBuffer(20 * time.Millisecond), bench.rledbatShallow, publishedValues{"rledbat": {"about 20 %"}}},
			{smallBuffer(100 * time.Millisecond), bench.rledbatShallow, publishedValues{"rledbat": {"about 20 %"}}},
		}},
		{vultureCase, Download, []replication{
			{vultureLink, bench.vultureAlone, publishedValues{"vulture": {"93 %"}}},
			{vultureLink, bench.vultureStream, publishedValues{"vulture": {"83 %", "100 %", "40 %"}}},
			{vultureLink, vultureOnOff(time.Second), publishedValues{"vulture": {"15 %", "11 %"}}},
			{vultureLink, vultureOnOff(3 * time.Second), publishedValues{"vulture": {"20 %", "12 %"}}},
			{vultureLink, vultureOnOff(5 * time.Second), publishedValues{"vulture": {"25 %", "14 %"}}},
			{vultureLink, vultureOnOff(10 * time.Second), publishedValues{"vulture": {"33 %", "14 %"}}},
			{vultureLink, vultureOnOff(30 * time.Second), publishedValues{"vulture": {"56 %", "23 %"}}},
			{vultureLink, bench.vultureRegains, publishedValues{"vulture": {"about 20 s"}}},
			{vultureLink, bench.vultureFairness, publishedValues{"vulture": {"0.99"}}},
		}},
		{thesisCase, Upload, []replication{
			{slowLink, bench.thesisFetch, publishedValues{
				"reno": {"8.4 s"}, "lp": {"9.2 s"}, "ledbat": {"8.7 s"}, "apple-ledbat": {"4 s"},
				"cdg": {"3.3 s"}, "vegas": {"3.3 s"}, "nice": {"3.5 s"}, "yield": {"4 to 4.2 s"},
			}},
			{longLink, bench.thesisLongPath, publishedValues{
				"cdg": {"81.5 %"}, "apple-ledbat": {"72.3 %"}, "westwood-lp": {"47.6 %"}, "yield": {"15.7 %"},
			}},
		}},
	}
)

func smallBuffer(rtt time.Duration) netem.Link {
	return netem.Link{Rate: 20 * netem.Mbps, RTT: rtt, Buffer: 30 * time.Millisecond}
}

// experiments returns the paper's experiments for the controllers that it measured,
// and for the default controller.
func (p paper) experiments(o Options, algorithms []subject) (all []experiment) {
	subjects := append(slices.Clone(algorithms), kernelSubject(meter.Cubic), kernelSubject(meter.Reno))
	for _, replication := range p.replications {
		for _, s := range subjects {
			published, tookPart := replication.published[s.Controller]
			if !tookPart && (s.Controller != lbe.Default || s.direction() != p.direction) {
				continue
			}
			e := replication.build(bench{o: o, link: replication.link, subject: s, name: p.name, sheet: string(p.name), survey: true})
			report := e.report
			e.report = func(got []outcome, r *Result) error {
				before, drawn := len(r.Figures), len(r.Charts)
				if err := report(got, r); err != nil {
					return err
				}
				for i, text := range published {
					r.Figures[before+i].Published = text
				}
				// The paper's name would not tell its experiments apart.
				what := strings.TrimPrefix(r.Figures[before].Setting, string(p.name)+", ")
				for i := drawn; i < len(r.Charts); i++ {
					r.Charts[i].Title = s.String() + ", " + what
				}
				return nil
			}
			all = append(all, e)
		}
	}
	return all
}

func (b bench) rledbatAlone() experiment {
	d := b.o.scale(measuredTime)
	return b.compare(b.lone(d), b.solo(meter.Cubic), "cubic alone", func(got, base outcome) []Figure {
		return []Figure{b.idleShare(got, base, d, nil)}
	})
}

// rledbatFetch is the paper's Table 1, where the background flow is 15 s ahead.
func (b bench) rledbatFetch() experiment {
	t := b.fetching(b.flow())
	t.HeadStart = b.o.scale(15 * time.Second)
	return b.compare(t, plain(b.fetching(), meter.Cubic), "", func(got, base outcome) []Figure {
		return []Figure{{Name: "262 KB fetch, mean", Value: seconds(mean(got.Fetches)), Baseline: Baseline{"idle link", seconds(mean(base.Fetches))}}}
	})
}

// rledbatShallow is the paper's Figure 14.
func (b bench) rledbatShallow() experiment {
	t := b.trial(flow{Congestion: meter.Cubic}, b.flow())
	t.HeadStart, t.Duration = 0, 2*t.Duration
	return b.single(t, func(got outcome) []Figure {
		return []Figure{shareFigure("takes beside Cubic", got.Flows[1].rate(got.Onset, got.End), b.capacity(), "the link", nil)}
	})
}

// Vulture's flow is in the background for vultureTime. The paper waits 45 s before
// that. We wait only vultureLead, since plain TCP is just as steady by then.
const vultureLead, vultureTime = 15 * time.Second, 90 * time.Second

// vultureAlone is the report's Figure 17: a running flow is switched to the background.
func (b bench) vultureAlone() experiment {
	f := b.flow()
	f.Normal = b.o.scale(vultureLead)
	t := b.trial(f)
	t.Duration = f.Normal + b.o.scale(vultureTime)
	return b.single(t, func(got outcome) []Figure {
		return []Figure{shareFigure("idle link, once switched", got.Flows[0].rate(f.Normal, t.Duration), b.capacity(), "the link", nil)}
	})
}

// vultureStream is the report's Figures 15 and 16, with a stream of 6 Mbit/s each way.
func (b bench) vultureStream() experiment {
	const rate = 6 * netem.Mbps
	t := b.trial(flow{Congestion: meter.Cubic, Rate: rate, Reverse: true}, flow{Congestion: meter.Cubic, Rate: rate}, b.flow())
	t.HeadStart, t.Duration = b.o.scale(vultureLead), b.o.scale(vultureTime)
	return b.single(t, func(got outcome) []Figure {
		stream := got.Flows[1].rate(got.Onset, got.End)
		before, beside := got.meanPing(got.Onset-t.HeadStart/2, got.Onset), got.meanPing(got.Onset, got.End)
		return []Figure{
			shareFigure("spare beside a stream", got.Flows[2].rate(got.Onset, got.End), b.capacity()-stream, "spare", nil),
			shareFigure("the stream keeps", stream, rate, "wanted", nil),
			{
				Name: "the stream's RTT grows", Value: Quantity{Number: 100 * float64(beside-before) / float64(max(before, 1)), Unit: Percent},
				Raw: new(millis(beside)), Baseline: Baseline{"before", millis(before)},
			},
		}
	})
}

// vultureOnOff is the report's Table 1: a Cubic flow sends and pauses for equal times.
func vultureOnOff(period time.Duration) func(bench) experiment {
	return func(b bench) experiment {
		d, turn := b.o.scale(2*time.Minute), b.o.scale(period)
		rival := scriptFlow{Rival: true}
		for at := turn; at < d; at += 2 * turn {
			rival.Pauses = append(rival.Pauses, pause{From: at, To: at + turn})
		}
		t := b.scripted(d, scriptFlow{Intent: intent{Scavenger: true}}, rival)
		setting := fmt.Sprintf("%s, %v: Cubic on and off for %v", b.name, b.link, period)
		return experiment{b.subject.String() + ", " + setting, []trial{t}, func(got []outcome, r *Result) error {
			ours, theirs := got[0].Flows[0], got[0].Flows[1]
			var off, on, rivalOn netem.Rate
			for _, p := range rival.Pauses {
				off += ours.rate(p.From, p.To)
				on, rivalOn = on+ours.rate(p.From-turn, p.From), rivalOn+theirs.rate(p.From-turn, p.From)
			}
			turns := netem.Rate(len(rival.Pauses))
			for _, f := range []Figure{
				shareFigure("off", off/turns, capacity(b.link), "the link", nil),
				shareFigure("on", on/turns, (on+rivalOn)/turns, "both", nil),
			} {
				f.Setting, f.Name = setting+", share while "+f.Name, b.subject.String()
				r.add(f)
			}
			r.Charts = append(r.Charts, view{sheet: b.sheet}.scriptCharts(*t.Script, got[0])...)
			return nil
		}}
	}
}

// vultureRegains is the report's Figure 9. The report waits for the whole link, not for 80% of it.
func (b bench) vultureRegains() experiment {
	t := b.trial(b.flow(), flow{Congestion: meter.Cubic})
	t.HeadStart, t.Tail = b.o.scale(slowRecoveryTime), b.o.scale(2*slowRecoveryTime)
	return b.single(t, func(got outcome) []Figure {
		back := got.Flows[0].regains(b.capacity()*9/10, got.RivalsEnd, got.End, shortWindow(b.link), b.o.scale(holdWindow))
		return []Figure{{Name: "back to 90% after Cubic", Value: back}}
	})
}

// vultureFairness is the report's Figure 20.
func (b bench) vultureFairness() experiment {
	return b.single(b.staggered(20*time.Second, 3*time.Minute), func(got outcome) []Figure {
		return []Figure{{Name: "Jain's index of 4 flows", Value: got.fairness(got.Onset, got.End)}}
	})
}

// thesisPage is the foreground transfer of the thesis.
const thesisPage = 2469 << 10

// thesisFetch is Figures 4.1 and 5.3 of the thesis.
func (b bench) thesisFetch() experiment {
	const count, pause = 5, 5 * time.Second
	pages := func(flows ...flow) trial {
		t := b.trial(flows...)
		t.Duration, t.Fetches = 0, fetches{count, thesisPage, b.o.scale(pause), meter.Reno}
		return t
	}
	return b.compare(pages(b.flow()), plain(pages(), meter.Reno), "", func(got, base outcome) []Figure {
		return []Figure{{Name: "2469 KiB fetch, median", Value: seconds(got.medianFetch()), Baseline: Baseline{"idle link", seconds(base.medianFetch())}}}
	})
}

// thesisLongPath is Figures 4.4 and 5.6 of the thesis: a minute with one fetch in it.
func (b bench) thesisLongPath() experiment {
	d := b.o.scale(longPathTime)
	t := b.trial(b.flow())
	t.HeadStart, t.Fetches = d/3, fetches{Count: 1, Size: thesisPage, Congestion: meter.Reno}
	t.Duration = d - t.HeadStart
	return b.compare(t, plain(t, meter.Reno), "reno in its place", func(got, base outcome) []Figure {
		ours, reno := got.Flows[0].rate(0, d), base.Flows[0].rate(0, d)
		return []Figure{{Name: "goodput lost against Reno", Value: share(reno-ours, reno), Raw: new(megabits(ours)), Baseline: Baseline{"reno", megabits(reno)}}}
	})
}
