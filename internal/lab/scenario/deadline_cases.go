package scenario

import (
	"math/rand/v2"
	"time"

	"github.com/neat-go/neat/internal/netem"
)

func (b bench) farDeadline() experiment {
	d := b.o.scale(15 * time.Second)
	t := b.scripted(2*d+time.Second, scriptFlow{Size: bytesOf(b.link, 100, d), Intent: intent{terms: terms{Deadline: time.Hour}}})
	t.Script.Expected = d
	return b.versus("", t, plainScript(t), func(got, base outcome) []Figure {
		took, over := got.finish(0)
		plainTook, _ := base.finish(0)
		return append([]Figure{{
			Name: "time", Value: ratio(took, plainTook).orOver(over), Raw: new(seconds(took)),
			Baseline: Baseline{"cubic", seconds(plainTook)}, Target: &Target{AtMost, 1.1},
		}}, b.delays(got, base, took, plainTook)...)
	})
}

// impossible sets a deadline that needs twice a fair share, which only an idle link could give.
func (b bench) impossible() experiment {
	d := b.o.scale(90 * time.Second)
	r := b.deadlineTrial(b.o.scale(warmUp), d, scriptFlow{Size: bytesOf(b.link, 67, d)})
	r.Duration = r.start + d
	return b.versus("", r.trial, r.baseline(), func(got, base outcome) []Figure {
		said := share(d, d).orOver(true)
		if since := got.Records[deadlineRivals].AtRisk; since > 0 {
			said = share(since-r.start, d)
		}
		return []Figure{
			fairShare("of a fair share", got, base, r.start, r.Duration).between(0.7, maxFairShare),
			{Name: "at risk from", Value: said, Target: &Target{AtMost, 25}},
		}
	})
}

const maxFairShare = 1.15

// broughtForward moves a deadline 30 s earlier. The flow needs 10% of the link before
// that, and up to 23% after.
func (b bench) broughtForward() experiment {
	start, first, allowed := b.o.scale(warmUp), b.o.scale(80*time.Second), b.o.scale(50*time.Second)
	r := b.deadlineTrial(start, allowed, scriptFlow{Size: bytesOf(b.link, 10, first), Intent: intent{
		terms:   terms{Deadline: start + first},
		Changes: []change{{start + b.o.scale(15*time.Second), terms{Deadline: start + allowed}}},
	}})
	return b.versus("earlier deadline", r.trial, r.baseline(), func(got, base outcome) []Figure { return []Figure{r.finish(got, base)} })
}

// stalled pauses NEAT's application. The flow needs 15% of the link before that, and
// about 20% after.
func (b bench) stalled() experiment {
	start, allowed := b.o.scale(warmUp), b.o.scale(60*time.Second)
	stall := pause{From: start + b.o.scale(10*time.Second), To: start + b.o.scale(22*time.Second), Reading: b.subject.direction() == Download}
	r := b.deadlineTrial(start, allowed, scriptFlow{Size: bytesOf(b.link, 15, allowed), Pauses: []pause{stall}})
	return b.versus("stall", r.trial, r.baseline(), func(got, base outcome) []Figure {
		// Skip the data that waits in the socket, since it crossed the link during the stall.
		from := stall.To + 5*progressStep
		after := fairShare("of a fair share after it", got, base, from, from+b.o.scale(10*time.Second))
		after.Target = &Target{AtMost, maxFairShare}
		return []Figure{r.finish(got, base), after}
	})
}

// The on-off rivals come one after another, and leave about 30% of the link unused.
const (
	rivalTime                    = 1800 * time.Millisecond // a rival's time with the whole link
	minRivalPause, maxRivalPause = 200 * time.Millisecond, time.Second
	// limitMargin is the percentage that a rate limit adds to end in time.
	limitMargin = 3
)

func (b bench) onOff() experiment {
	allowed := b.o.scale(60 * time.Second)
	size := bytesOf(b.link, 25, allowed)
	specs := []scriptFlow{{Size: size, Intent: intent{terms: terms{Deadline: allowed}}}}
	random := rand.New(rand.NewPCG(b.o.Seed, 0))
	for i := range int(60 * time.Second / (rivalTime + minRivalPause)) {
		gap := minRivalPause + time.Duration(random.Int64N(int64(maxRivalPause-minRivalPause)))
		specs = append(specs, scriptFlow{Rival: true, Follows: i > 0, Start: b.o.scale(gap), Size: bytesOf(b.link, 100, b.o.scale(rivalTime))})
	}
	// The trial goes on after an early finish, since the rivals that then have the link to
	// themselves count too.
	t := b.scripted(allowed*110/100, specs...)
	limited := plainScript(t)
	limited.Script.Flows[0].Rate = netem.RateOf(size, allowed) * (100 + limitMargin) / 100
	return b.versus("", t, limited, func(got, base outcome) []Figure { return onOffFigures(got, base, allowed) })
}

// onOffFigures counts the rivals that began before the deadline in both trials.
func onOffFigures(got, base outcome, allowed time.Duration) []Figure {
	var ours, theirs []time.Duration
	var cutShort bool
	var beside int
	finish, over := got.finish(0)
	limitFinish, limitOver := base.finish(0)
	for i := 1; i < len(got.Records); i++ {
		start, baseStart := got.Records[i].Dialled, base.Records[i].Dialled
		if min(start, baseStart) == 0 || max(start, baseStart) >= allowed {
			break
		}
		end, cut := got.finish(i)
		baseEnd, _ := base.finish(i)
		ours, theirs, cutShort = append(ours, end-start), append(theirs, baseEnd-baseStart), cutShort || cut
		if start < finish {
			beside++
		}
	}
	return []Figure{
		{
			Name: "rivals' mean time", Value: ratio(mean(ours), mean(theirs)).orOver(cutShort || len(ours) == 0), Raw: new(seconds(mean(ours))),
			Baseline: Baseline{"fixed limit", seconds(mean(theirs))}, Target: &Target{Under, 1},
		},
		{Name: "rivals that met it", Value: count(beside, Flows), Baseline: Baseline{"counted", count(len(ours), Flows)}},
		{Name: finishName, Value: share(finish, allowed).orOver(over), Raw: new(seconds(finish)), Target: &Target{AtMost, 100}},
		{Name: "the limit " + finishName, Value: share(limitFinish, allowed).orOver(limitOver), Raw: new(seconds(limitFinish)), Target: &Target{AtMost, 100}},
	}
}
