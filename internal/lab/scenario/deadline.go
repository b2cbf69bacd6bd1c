package scenario

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/neat-go/neat/internal/netem"
)

var (
	modestLink    = netem.Link{Rate: 20 * netem.Mbps, RTT: 40 * time.Millisecond, Buffer: 60 * time.Millisecond}
	deadlineLinks = []netem.Link{modestLink, homeLink}
)

// Finishing times are percentages of the time to the deadline.
const (
	earliestFinish, latestFinish = 75, 105
	// lastFinish is how long a trial waits for a late flow.
	lastFinish = 120
)

const (
	besideCubic     Case = "beside-cubic"
	besideCubicLong Case = besideCubic + "-long"
	finishName           = "ends at"
)

var deadlineParts = []part{
	needing(besideCubic, 25, 30*time.Second),
	needing(besideCubic, 10, 30*time.Second),
	needing(besideCubic, 20, 60*time.Second),
	needing(besideCubicLong, 15, 120*time.Second),
	{besideCubicLong, deadlineLinks, false, func(b bench) experiment {
		// Alternate the two needs, so that each subject and each link meets both.
		need := 10
		if (b.link == homeLink) != (b.subject.Datapath == EBPF) {
			need = 25
		}
		return b.needs(need, 300*time.Second)
	}},
	{"idle", deadlineLinks, false, bench.farDeadline},
	{"impossible", deadlineLinks, false, bench.impossible},
	{"on-off", deadlineLinks, false, bench.onOff},
	{"change", deadlineLinks, false, bench.broughtForward},
	{"change", deadlineLinks, false, bench.stalled},
	{"group", deadlineLinks, false, bench.oneDeadline},
	onLinks(0, 50, 30*time.Second),
	onLinks(1, 30, 30*time.Second),
	onLinks(2, 20, 45*time.Second),
	onLinks(3, 12, 45*time.Second),
}

func runDeadline(ctx context.Context, o Options, r *Result) error {
	if err := runScripts(ctx, o, r, deadlineParts); err != nil {
		return err
	}
	r.addPunctuality()
	r.addPunctualityOnLinks()
	return nil
}

// addPunctuality adds figures that count how many of the runs beside Cubic ended in time.
func (r *Result) addPunctuality() {
	runs := slices.DeleteFunc(eachRun(r.Figures), func(f Figure) bool { return !strings.HasPrefix(f.Name, string(besideCubic)) })
	if len(runs) == 0 {
		return
	}
	var inTime, late, early int
	for _, f := range runs {
		switch finish := f.Value.Number; {
		case f.Value.Over || finish > latestFinish:
			late++
		case finish < earliestFinish:
			early++
			inTime++
		case finish <= 100:
			inTime++
		}
	}
	setting := fmt.Sprintf("all %d runs beside Cubic", len(runs))
	r.add(Figure{Setting: setting, Name: "end by the deadline", Value: share(inTime, len(runs)), Raw: new(count(inTime, Runs)), Target: &Target{AtLeast, 95}})
	r.add(Figure{Setting: setting, Name: "over 5% late", Value: count(late, Runs), Target: &Target{AtMost, 0}})
	r.add(Figure{Setting: setting, Name: "end before 75%", Value: count(early, Runs), Target: &Target{AtMost, 0}})
}

// A deadlineTrial is a trial of flows with a deadline, which start after some Cubic flows.
type deadlineTrial struct {
	trial
	rivals         int
	start, allowed time.Duration
}

const (
	deadlineRivals = 2
	cubicCycle     = 5 * time.Second
)

// seededStart returns a seeded moment in the rivals' cycle, since it matters how full
// the buffer is when a flow begins.
func (b bench) seededStart(need int, allowed time.Duration) time.Duration {
	phase := rand.New(rand.NewPCG(b.o.Seed, uint64(allowed)+uint64(need))).Float64() //nolint:gosec // Runs must repeat.
	return b.o.scale(warmUp + time.Duration(phase*float64(cubicCycle)).Round(progressStep))
}

// deadlineTrial starts the flows together. A flow without a deadline of its own gets
// the allowed time.
func (b bench) deadlineTrial(start, allowed time.Duration, flows ...scriptFlow) deadlineTrial {
	return b.deadlineTrialBehind(deadlineRivals, start, allowed, flows...)
}

func (b bench) deadlineTrialBehind(rivals int, start, allowed time.Duration, flows ...scriptFlow) deadlineTrial {
	for i := range flows {
		flows[i].Start = start
		if flows[i].Intent.Deadline == 0 {
			flows[i].Intent.Deadline = start + allowed
		}
	}
	t := b.scripted(start+allowed*lastFinish/100, append(slices.Repeat([]scriptFlow{{Rival: true}}, rivals), flows...)...)
	t.Script.Expected = start + allowed
	return deadlineTrial{t, rivals, start, allowed}
}

// baseline returns a trial in which plain Cubic sends the same bytes, at about a fair
// share of the link.
func (r deadlineTrial) baseline() trial {
	t := plainScript(r.trial)
	var size int64
	for _, a := range t.Script.Flows {
		size += a.Size
	}
	fair := float64(bytesOf(t.Link, 100, time.Second)) / float64(r.rivals+1)
	t.Script.Expected = min(t.Script.Expected, r.start+time.Duration(float64(size)/fair*float64(time.Second)))
	return t
}

// finish returns when the last flow ended, as a share of the allowed time.
func (r deadlineTrial) finish(got, base outcome) Figure {
	last := func(o outcome) (took time.Duration, late bool) {
		for i := r.rivals; i < len(o.Records); i++ {
			at, over := o.finish(i)
			took, late = max(took, at-r.start), late || over
		}
		return took, late
	}
	took, over := last(got)
	plainTook, plainOver := last(base)
	return Figure{
		Name: finishName, Value: share(took, r.allowed).orOver(over), Raw: new(seconds(took)),
		Baseline: Baseline{"cubic", share(plainTook, r.allowed).orOver(plainOver)}, Target: &Target{AtMost, 100},
	}
}

// fairShare compares the flow with a third of what it and the two rivals got.
func fairShare(name string, got, base outcome, from, to time.Duration) Figure {
	of := func(o outcome) Quantity {
		return ratio((deadlineRivals+1)*o.Flows[deadlineRivals].rate(from, to), total(o.Flows).rate(from, to))
	}
	return Figure{Name: name, Value: of(got), Raw: new(megabits(got.Flows[deadlineRivals].rate(from, to))), Baseline: Baseline{"cubic", of(base)}}
}

func needing(name Case, percent int, allowed time.Duration) part {
	return part{name, deadlineLinks, false, func(b bench) experiment { return b.needs(percent, allowed) }}
}

func (b bench) needs(percent int, allowed time.Duration) experiment {
	allowed = b.o.scale(allowed)
	r := b.deadlineTrial(b.seededStart(percent, allowed), allowed, scriptFlow{Size: bytesOf(b.link, percent, allowed)})
	return b.versus(fmt.Sprintf("%d%% for %.3g s", percent, allowed.Seconds()), r.trial, r.baseline(), func(got, base outcome) []Figure {
		return []Figure{r.finish(got, base).between(earliestFinish, latestFinish)}
	})
}

func (b bench) oneDeadline() experiment {
	allowed := b.o.scale(60 * time.Second)
	var flows []scriptFlow
	var size int64
	for _, percent := range []int{1, 3, 6, 10} {
		flows = append(flows, scriptFlow{Size: bytesOf(b.link, percent, allowed)})
		size += flows[len(flows)-1].Size
	}
	for i := range flows {
		flows[i].Intent = intent{Grouped: true, GroupSize: size}
	}
	r := b.deadlineTrial(b.o.scale(warmUp), allowed, flows...)
	return b.versus("", r.trial, r.baseline(), func(got, base outcome) []Figure {
		return []Figure{r.finish(got, base).between(earliestFinish, 100)}
	})
}
