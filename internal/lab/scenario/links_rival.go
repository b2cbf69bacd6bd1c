package scenario

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/netem/bottleneck"
	"github.com/neat-go/neat/internal/netem/meter"
)

const (
	// A flow is measured alone from warmUp to aloneEnd, and then a rival joins.
	aloneEnd = 22 * time.Second
	// The second of two flows is measured between these ages.
	joinedFrom, joinedTo = 5 * time.Second, 16 * time.Second
)

// rivalPlaces are the hosts that share the client's link.
var rivalPlaces = []place{thisHost, onNeighbour}

// aloneTargets returns the least share of Cubic's goodput, and the most added delay in ms.
func (b bench) aloneTargets() (share, delay *Target) {
	switch l := b.link; {
	case l.Trace != "":
		return b.target(AtLeast, 75), b.target(AtMost, 50)
	case l.Bursts > quietBursts:
		return b.target(AtLeast, 85), b.target(AtMost, 28)
	case l.Bursts > 0:
		return b.target(AtLeast, 92), b.target(AtMost, 15)
	case l.Queue != bottleneck.DropTail:
		return b.target(AtLeast, 90), b.target(AtMost, 10)
	default:
		return b.target(AtLeast, 95, 90), b.target(AtMost, 10, 20)
	}
}

// rivalTarget returns the least share that a rival must keep. The target is lower for
// a rival on another host behind fair queueing or a policer, since that rival looks
// much like a slower link.
func (b bench) rivalTarget(p place) *Target {
	switch {
	case slices.Contains(targetLinks, b.link):
		return b.target(AtLeast, 97, 90)
	case p == onNeighbour && b.link.Queue == bottleneck.Policer:
		return nil
	case p == onNeighbour && b.link.Queue == bottleneck.FQCoDel:
		return b.target(AtLeast, 75)
	default:
		return b.target(AtLeast, 90)
	}
}

// cubicAlone returns the baseline for a subject that is alone.
func (b bench) cubicAlone() trial { return plain(b.timed(aloneEnd, b.flow()), meter.Cubic) }

// joined returns a trial in which a Cubic flow joins the others.
func (b bench) joined(p place, others ...flow) trial {
	return b.timed(aloneEnd+joinedTo, append(others, flow{Congestion: meter.Cubic, At: aloneEnd, Place: p})...)
}

// rateOf returns a flow's goodput between two times of a full run.
func (b bench) rateOf(p progress, from, to time.Duration) netem.Rate {
	return p.rate(b.o.scale(from), b.o.scale(to))
}

func (b bench) shareAlone(got, cubic outcome, target *Target) Figure {
	return shareFigure("share alone", b.rateOf(got.Flows[0], warmUp, aloneEnd), b.rateOf(cubic.Flows[0], warmUp, aloneEnd), "cubic", target)
}

// aloneThenRival measures the subject's share and delay, and then what a rival on each host keeps.
func (b bench) aloneThenRival() (all []experiment) {
	// A link that varies needs a baseline that is idle until the rival comes. On any other
	// link, the first second gives the idle ping, and Cubic alone serves as the rival
	// alone.
	varies := b.link.Trace != "" || b.link.Bursts > 0
	unloaded, unloadedStart := b.cubicAlone(), time.Duration(0)
	if varies {
		unloaded, unloadedStart = plain(b.joined(thisHost), meter.Cubic), aloneEnd
	}
	for _, p := range rivalPlaces {
		trials := []trial{b.joined(p, b.flow()), b.cubicAlone(), unloaded}
		all = append(all, b.beside("rival "+p.String(), trials, func(got []outcome) (figures []Figure) {
			ours, cubic, rivalAlone := got[0], got[1], got[2]
			if p == thisHost {
				from, to := b.o.scale(warmUp), b.o.scale(aloneEnd)
				if varies {
					ours.Idle = rivalAlone.pings(from, to).Median()
					cubic.Idle = ours.Idle
				}
				share, delay := b.aloneTargets()
				figures = []Figure{
					b.shareAlone(ours, cubic, share),
					{Name: "added delay", Value: ours.added(50, from, to), Baseline: Baseline{"cubic", cubic.added(50, from, to)}, Target: delay},
				}
			}
			kept := b.rateOf(ours.Flows[1], aloneEnd+joinedFrom, aloneEnd+joinedTo)
			alone := b.rateOf(rivalAlone.Flows[0], unloadedStart+joinedFrom, unloadedStart+joinedTo)
			return append(figures, shareFigure(fmt.Sprintf("cubic %v keeps", p), kept, alone, "alone", b.rivalTarget(p)))
		}))
	}
	return all
}

// meanShare returns an experiment for the mean of the shares alone on several traces.
func meanShare(benches []bench) experiment {
	first := benches[0]
	e := experiment{name: fmt.Sprintf("%v, %d traces", first.subject, len(benches))}
	for _, b := range benches {
		e.trials = append(e.trials, b.joined(thisHost, b.flow()), b.cubicAlone())
	}
	e.report = func(got []outcome, r *Result) error {
		mean := Quantity{Unit: Percent}
		for i, b := range benches {
			mean.Number += b.shareAlone(got[2*i], got[2*i+1], nil).Value.Number / float64(len(benches))
		}
		r.add(Figure{Setting: e.name, Name: string(first.name) + ": mean share alone", Value: mean, Target: first.target(AtLeast, 85)})
		return nil
	}
	return e
}

func (b bench) shortRTT() []experiment {
	trials := []trial{b.timed(aloneEnd, b.flow()), b.cubicAlone()}
	return []experiment{b.beside("", trials, func(got []outcome) []Figure {
		from, to := b.o.scale(warmUp), b.o.scale(aloneEnd)
		_, delay := b.aloneTargets()
		return []Figure{
			b.shareAlone(got[0], got[1], b.target(AtLeast, 90, 90)),
			{Name: "added delay", Value: got[0].added(50, from, to), Baseline: Baseline{"cubic", got[1].added(50, from, to)}, Target: delay},
		}
	})}
}

// beside returns an experiment that plots the first trial, and computes figures from
// it and from the other trials, which are its baselines.
func (b bench) beside(variant string, trials []trial, figures func([]outcome) []Figure) experiment {
	title := fmt.Sprintf("%s, %s", b.setting(), b.name)
	if variant != "" {
		title += ", " + variant
	}
	return experiment{title, trials, func(got []outcome, r *Result) error {
		for _, base := range got[1:] {
			if slices.ContainsFunc(base.Flows, func(p progress) bool { return p.rate(0, base.End) == 0 }) {
				return errors.New("plain TCP moved no data")
			}
		}
		for _, f := range figures(got) {
			f.Setting, f.Name = b.setting(), fmt.Sprintf("%s: %s", b.name, f.Name)
			r.add(f)
		}
		r.Charts = append(r.Charts, view{sheet: b.sheet, title: title}.charts(trials[0], got[0])...)
		return nil
	}}
}
