package scenario

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/neat-go/neat/internal/netem"
)

// runScripts is [runParts] for scripted trials. They need no probe of the subject,
// since a trial whose subject cannot run ends at its first dial.
func runScripts(ctx context.Context, o Options, r *Result, parts []part) error {
	if err := o.prepare(r); err != nil {
		return err
	}
	subjects := o.wanted(r)
	return runExperiments(ctx, o, r, func(o Options) []experiment {
		return o.experiments(subjects, parts, func(b bench) string { return fmt.Sprint(b.name, " ", b.subject.Datapath) })
	})
}

// wronglyUncoupled names a figure that a trial has only if it misses that target.
const wronglyUncoupled = "uncoupled on the same path"

// scriptExperiment returns an experiment that plots the first trial, and computes
// figures from all trials. The variant distinguishes the experiments of one case.
func (b bench) scriptExperiment(variant string, trials []trial, figures func([]outcome) []Figure) experiment {
	setting, name := fmt.Sprintf("%s, %v", b.subject.path(), b.link), string(b.name)
	if b.subject.Controller != "" {
		setting = b.setting()
	}
	if variant != "" {
		name += ", " + variant
	}
	title := setting + ", " + name
	return experiment{title, trials, func(got []outcome, r *Result) error {
		all := figures(got)
		if reasons := trials[0].Script.uncouplingReasons(got[0]); len(reasons) > 0 {
			all = append(all, Figure{Name: wronglyUncoupled, Value: count(len(reasons), Flows), Target: &Target{AtMost, 0}})
			r.note("%s: %s", title, reasons[0])
		}
		for _, f := range all {
			f.Setting, f.Name = setting, name+": "+f.Name
			r.add(f)
		}
		r.Charts = append(r.Charts, view{sheet: b.sheet, title: title}.scriptCharts(*trials[0].Script, got[0])...)
		return nil
	}}
}

// versus is [bench.scriptExperiment] for a trial and one baseline.
func (b bench) versus(variant string, t, base trial, figures func(got, base outcome) []Figure) experiment {
	return b.scriptExperiment(variant, []trial{t, base}, func(got []outcome) []Figure { return figures(got[0], got[1]) })
}

// uncouplingReasons returns the reason for each member that shares the bottleneck but
// was reported uncoupled.
func (s script) uncouplingReasons(got outcome) (reasons []string) {
	for i, r := range got.Records {
		if detoured := s.Detour != nil && i == len(got.Records)-1; r.Why != "" && !detoured {
			reasons = append(reasons, r.Why)
		}
	}
	return reasons
}

// maxLines is how many of a subject's flows a chart can tell apart.
const maxLines = 4

func (v view) scriptCharts(s script, got outcome) []Chart {
	charts := v.charts(trial{}, got)
	draw := func(name string, kind Kind, p progress) {
		charts[0].Lines = append(charts[0].Lines, Line{Name: name, Kind: kind, Points: curve(got.End, 0, p.plot)})
	}
	var ours, rivals []progress
	for i, a := range s.Flows {
		if a.Rival {
			rivals = append(rivals, got.Flows[i])
		} else {
			ours = append(ours, got.Flows[i])
		}
	}
	if len(ours) > maxLines {
		draw(fmt.Sprint(len(ours), " flows"), Subject, total(ours))
		ours = nil
	}
	for i, p := range ours {
		draw(fmt.Sprint("flow ", i+1), Subject, p)
	}
	if len(rivals) > 0 {
		draw("all rivals", Other, total(rivals))
	}
	return charts
}

// bytesOf returns what a percentage of the link carries in d.
func bytesOf(link netem.Link, percent int, d time.Duration) int64 {
	return max(int64(float64(capacity(link))/8*d.Seconds()*float64(percent)/100), 1)
}

// finish returns when a flow's last byte came, or else the end of the trial.
func (o outcome) finish(flow int) (at time.Duration, over bool) {
	done := o.Records[flow].Done
	return cmp.Or(done, o.End), done == 0
}

// orOver marks q as a lower bound if the trial ended first.
func (q Quantity) orOver(over bool) Quantity {
	q.Over = over
	return q
}

// between gives a figure a range as its target.
func (f Figure) between(low, high float64) Figure {
	f.Target, f.Ceiling = &Target{AtLeast, low}, &Target{AtMost, high}
	return f
}
