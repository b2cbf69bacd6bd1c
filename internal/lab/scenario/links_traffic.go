package scenario

import (
	"fmt"
	"time"

	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/netem/meter"
)

const (
	// A download has uploadAdapt to find its rate beside an upload, and is then measured for uploadWatch.
	uploadAdapt, uploadWatch = 10 * time.Second, 16 * time.Second
	// maxLocalRate bounds the CPU time of local traffic, which no link limits.
	maxLocalRate = 100 * netem.Mbps
)

// besideCall measures the subject's share of the capacity that a steady call leaves,
// with each of the two starting first.
func (b bench) besideCall() (all []experiment) {
	rate := callRate(b.link)
	for _, callFirst := range []bool{true, false} {
		variant, ours, call := "call first", b.flow(), &app{Kind: callCase, Rate: rate}
		if callFirst {
			ours.At = warmUp
		} else {
			variant, call.At = "call joins", b.o.scale(warmUp)
		}
		t := b.timed(warmUp+joinedTo, ours)
		t.App = call
		all = append(all, b.beside(variant, []trial{t, b.cubicAlone()}, func(got []outcome) []Figure {
			goodput := func(o outcome) netem.Rate { return b.rateOf(o.Flows[0], warmUp+joinedFrom, warmUp+joinedTo) }
			e := got[0].App
			return []Figure{
				shareFigure(variant+", share of what is left", goodput(got[0]), goodput(got[1])-rate, "cubic less the call", b.target(AtLeast, 80)),
				{Name: variant + ", it loses", Value: count(e.Lost, Packets), Raw: new(share(e.Lost, e.Sent)), Target: b.target(AtMost, 0)},
			}
		}))
	}
	return all
}

// besideLocalTraffic has twice the link's rate cross the client's interface, but not the link.
func (b bench) besideLocalTraffic() []experiment {
	local := flow{Congestion: meter.Cubic, Place: localNetwork, Rate: min(2*b.link.RateTo(b.subject.direction().way(false)), maxLocalRate)}
	trials := []trial{b.timed(aloneEnd, b.flow(), local), b.cubicAlone()}
	return []experiment{b.beside("", trials, func(got []outcome) []Figure {
		target, _ := b.aloneTargets()
		f := b.shareAlone(got[0], got[1], target)
		f.Name, f.Others = "share beside local traffic", []Baseline{{"local", megabits(b.rateOf(got[0].Flows[1], warmUp, aloneEnd))}}
		return []Figure{f}
	})}
}

// besideUpload compares a download with Cubic's, while a bulk upload fills the other direction.
func (b bench) besideUpload() (all []experiment) {
	const from, to = warmUp + uploadAdapt, warmUp + uploadAdapt + uploadWatch
	for _, p := range rivalPlaces {
		for ours, order := range []string{"second", "first"} {
			flows := make([]flow, 2)
			flows[ours], flows[1-ours] = b.flow(), flow{Congestion: meter.Cubic, Reverse: true, Place: p}
			flows[1].At = warmUp
			t, variant := b.timed(to, flows...), fmt.Sprintf("%s %v", order, p)
			all = append(all, b.beside(variant, []trial{t, plain(t, meter.Cubic)}, func(got []outcome) []Figure {
				cubic := b.rateOf(got[1].Flows[ours], from, to)
				holds := func(o outcome) Quantity {
					return o.Flows[ours].regains(cubic*backShare/100, b.o.scale(warmUp), t.Duration, shortWindow(b.link), b.o.scale(holdWindow))
				}
				share := shareFigure(variant+", share after 10 s", b.rateOf(got[0].Flows[ours], from, to), cubic, "cubic", b.target(AtLeast, backShare))
				share.EveryRun = true
				return []Figure{share, {
					Name: variant + ", holds 80% from", Value: holds(got[0]), Baseline: Baseline{"cubic", holds(got[1])},
					Target: b.target(AtMost, uploadAdapt.Seconds()), EveryRun: true,
				}}
			}))
		}
	}
	return all
}

// besideUploadAndRival has the neighbour start a download while this host's upload hides its queue.
func (b bench) besideUploadAndRival() []experiment {
	const from, to = aloneEnd + uploadAdapt, aloneEnd + uploadAdapt + uploadWatch
	upload, rival := flow{Congestion: meter.Cubic, Reverse: true, At: warmUp}, flow{Congestion: meter.Cubic, Place: onNeighbour, At: aloneEnd}
	t := b.timed(to, upload, rival, b.flow())
	return []experiment{b.beside("", []trial{t, plain(t, meter.Cubic), b.timed(to, upload, rival)}, func(got []outcome) []Figure {
		rate := func(o outcome) netem.Rate { return b.rateOf(o.Flows[1], from, to) }
		f := shareFigure(fmt.Sprintf("cubic %v keeps", onNeighbour), rate(got[0]), rate(got[2]), "alone", nil)
		f.Others = []Baseline{{"beside cubic", share(rate(got[1]), rate(got[2]))}}
		return []Figure{f}
	})}
}
