package scenario

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/netem/bottleneck"
	"github.com/neat-go/neat/internal/netem/meter"
)

const (
	callTime, videoTime = 16 * time.Second, 30 * time.Second
	pageCount           = 7
)

var (
	foregroundCases = []Case{callCase, videoCase, pagesCase}
	foregroundLinks = []netem.Link{baseLink, radioLink(busyBursts), queueLink(bottleneck.FQCoDel, false)}
)

func runForeground(ctx context.Context, o Options, r *Result) error {
	return runPlan(ctx, o, r, func(o Options, s subject) (all []experiment) {
		if s.Datapath == Pacing && !o.namedDatapaths {
			return nil
		}
		for _, link := range o.Links {
			for _, c := range o.Cases {
				for _, p := range rivalPlaces {
					all = append(all, bench{o: o, link: link, subject: s, name: c, sheet: fmt.Sprint(c, " ", s)}.foreground(p))
				}
			}
		}
		return all
	})
}

// foreground compares how an app fares beside the subject, on an idle link, and beside Cubic.
func (b bench) foreground(p place) experiment {
	a, d := app{Kind: b.name, At: b.o.scale(warmUp), Place: p}, callTime
	switch b.name {
	case callCase:
		a.Rate = callRate(b.link)
	case videoCase:
		// The video needs more than half of the link, so a fair share is not enough for it.
		a.Rate, d = min(b.link.Rate*2/3, maxLocalRate), videoTime
	default:
		a.Pages, a.Pause, d = pageCount, b.o.scale(fetchPause), pageCount*fetchPause
	}
	t := b.timed(warmUp+d, b.flow())
	t.App = &a
	cubic := plain(t, meter.Cubic)
	idle := cubic
	idle.Flows, idle.Direction = nil, Download
	return b.beside(p.String(), []trial{t, idle, cubic}, func(got []outcome) []Figure {
		figure := func(name string, of func(appResult) Quantity) Figure {
			return Figure{
				Name: fmt.Sprintf("%v, %s", p, name), Value: of(got[0].App),
				Baseline: Baseline{"idle link", of(got[1].App)}, Others: []Baseline{{"beside cubic", of(got[2].App)}},
			}
		}
		goodput := func(o outcome) netem.Rate { return o.Flows[0].rate(a.At, o.End) }
		return append(a.figures(figure), Figure{
			Name: fmt.Sprintf("%v, the transfer gets", p), Value: megabits(goodput(got[0])), Baseline: Baseline{"cubic", megabits(goodput(got[2]))},
		})
	})
}

func (a app) figures(figure func(name string, of func(appResult) Quantity) Figure) []Figure {
	switch a.Kind {
	case callCase:
		return []Figure{
			figure("delay, p95", func(e appResult) Quantity { return millis(e.Delay) }),
			figure("loss", func(e appResult) Quantity { return count(e.Lost, Packets) }),
		}
	case videoCase:
		return []Figure{
			figure("start", func(e appResult) Quantity { return seconds(e.Playback.Startup) }),
			figure("stalls", func(e appResult) Quantity { return count(e.Playback.Stalls, Things) }),
			figure("time stalled", func(e appResult) Quantity { return seconds(e.Playback.Stalled) }),
		}
	default:
		return []Figure{
			figure("median load", func(e appResult) Quantity { return seconds(median(e.Loads)) }),
			figure("slowest load", func(e appResult) Quantity { return seconds(slices.Max(e.Loads)) }),
		}
	}
}
