package scenario

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/netem/meter"
)

// The durations of a full run.
const (
	// warmUp takes a flow well past its start before another joins it.
	warmUp = 6 * time.Second
	// measuredTime covers several of Cubic's cycles and three of BBR's probes.
	measuredTime = DefaultDuration
)

// A part is one case of a scenario.
type part struct {
	name  Case
	links []netem.Link
	// tied says that the case is about these links. It runs on another link only if --case names it.
	tied  bool
	build func(bench) experiment
}

func casesOf(parts []part) (cases []Case) {
	for _, p := range parts {
		cases = append(cases, p.name)
	}
	return slices.Compact(cases) // a case may have several parts in a row
}

// linksFor returns the links on which a part runs.
func (o Options) linksFor(p part) []netem.Link {
	switch {
	case !slices.Contains(o.Cases, p.name):
		return nil
	case len(o.Links) == 0, p.name == vethCase && o.named:
		return p.links
	case p.tied && !o.named:
		return slices.DeleteFunc(slices.Clone(o.Links), func(l netem.Link) bool { return !slices.Contains(p.links, l) })
	default:
		return o.Links
	}
}

// prepare refuses links without a rate, of which no share can be computed, and warns
// of a scaled run.
func (o Options) prepare(r *Result) error {
	if slices.ContainsFunc(o.Links, func(l netem.Link) bool { return l.Rate == 0 }) {
		return errors.New("a link needs a rate here, such as 20/40/200")
	}
	if o.Duration != DefaultDuration {
		r.note("Every stretch is scaled by %.2g, so these are not the figures that the targets mean.", o.Duration.Seconds()/DefaultDuration.Seconds())
	}
	return nil
}

// runParts runs every subject through the parts. Figures are grouped by subject and
// link. sheet names the plot file of each bench.
func runParts(ctx context.Context, o Options, r *Result, parts []part, sheet func(bench) string) error {
	return runPlan(ctx, o, r, func(o Options, s subject) []experiment { return o.experiments([]subject{s}, parts, sheet) })
}

// runPlan runs the experiments that plan makes for each subject that can run.
func runPlan(ctx context.Context, o Options, r *Result, plan func(Options, subject) []experiment) error {
	if err := o.prepare(r); err != nil {
		return err
	}
	subjects, err := o.subjects(ctx, r)
	if err != nil {
		return err
	}
	return runExperiments(ctx, o, r, func(o Options) (all []experiment) {
		for _, s := range subjects {
			all = append(all, plan(o, s)...)
		}
		return all
	})
}

func (o Options) experiments(subjects []subject, parts []part, sheet func(bench) string) []experiment {
	var links []netem.Link
	for _, p := range parts {
		for _, link := range o.linksFor(p) {
			if !slices.Contains(links, link) {
				links = append(links, link)
			}
		}
	}
	var all []experiment
	for _, s := range subjects {
		for _, link := range links {
			for _, p := range parts {
				if slices.Contains(o.linksFor(p), link) {
					b := bench{o: o, link: link, subject: s, name: p.name}
					b.sheet = sheet(b)
					all = append(all, p.build(b))
				}
			}
		}
	}
	return all
}

// A bench builds the experiments for one subject in one case on one link.
type bench struct {
	o       Options
	link    netem.Link // zero for the veth pair
	subject subject
	name    Case
	sheet   string
	// survey is set for a comparison of subjects. It has no targets, and lists the
	// subjects together under each figure.
	survey bool
}

func (b bench) setting() string {
	if b.link == (netem.Link{}) {
		return fmt.Sprintf("%v, veth", b.subject)
	}
	return fmt.Sprintf("%v, %v", b.subject, b.link)
}

func (b bench) flow() flow {
	if b.subject.Datapath == "" {
		return flow{Congestion: meter.Congestion(b.subject.Controller), Stays: true}
	}
	return flow{Subject: &b.subject, Congestion: b.o.Peer}
}

// trial returns a trial of the flows in the subject's direction, with the usual durations.
func (b bench) trial(flows ...flow) trial {
	return trial{
		Link: b.link, Seed: b.o.Seed, Direction: b.subject.direction(), Flows: flows,
		HeadStart: b.o.scale(warmUp), Duration: b.o.scale(measuredTime),
	}
}

// plain returns t with plain TCP in place of the subject. Plain TCP behaves the same
// whichever host a rival is on, so all traffic moves to the client, and more baselines
// can be shared.
func plain(t trial, cc meter.Congestion) trial {
	t.Direction, t.Flows = t.baselineDirection(), slices.Clone(t.Flows)
	for i, f := range t.Flows {
		if f.Subject != nil || f.Stays {
			t.Flows[i] = flow{Congestion: cc, At: f.At}
		} else if f.Place == onNeighbour {
			t.Flows[i].Place = thisHost
		}
	}
	if t.App != nil {
		t.App = new(*t.App)
		t.App.Place = thisHost
	}
	return t
}

// baselineDirection returns the direction of t's baseline. One baseline serves
// downloads and uploads if the link is the same both ways. A radio link is not, since
// each direction has its own delivery times.
func (t trial) baselineDirection() Direction {
	unlike := func(l netem.Link) bool { return l.Up != 0 || l.Trace != "" || l.Bursts != 0 }
	if unlike(t.Link) || t.Change != nil && unlike(*t.Change) || t.App != nil && t.App.Kind != callCase {
		return t.Direction
	}
	return Download
}

// capacity returns the goodput of the full link in the subject's direction.
func (b bench) capacity() netem.Rate {
	return capacity(netem.Link{Rate: b.link.RateTo(b.subject.direction().way(false))})
}

// solo returns a trial of a rival alone. It is long enough to compare a rival of any age with it.
func (b bench) solo(cc meter.Congestion) trial {
	t := plain(b.trial(b.flow()), cc)
	t.Duration += t.HeadStart + time.Second
	return t
}

// target returns the target for the subject. The pacing datapath has a target only if
// onPacing gives one.
func (b bench) target(relation Relation, limit float64, onPacing ...float64) *Target {
	switch {
	case b.survey:
		return nil
	case b.subject.Datapath != Pacing:
		return &Target{relation, limit}
	case len(onPacing) > 0:
		return &Target{relation, onPacing[0]}
	default:
		return nil
	}
}

// compare returns an experiment of a trial and its baseline. Unless baseName is empty,
// the plot also shows the baseline under that name.
func (b bench) compare(t, base trial, baseName string, figures func(got, base outcome) []Figure) experiment {
	title := fmt.Sprintf("%s, %s", b.setting(), b.name)
	return experiment{title, []trial{t, base}, func(got []outcome, r *Result) error {
		for i, p := range got[1].Flows {
			if base.Flows[i].Subject == nil && p.rate(0, got[1].End) == 0 {
				return errors.New("plain TCP moved no data")
			}
		}
		for _, f := range figures(got[0], got[1]) {
			if b.survey {
				f.Setting, f.Name = fmt.Sprintf("%s, %v: %s", b.name, b.link, f.Name), b.subject.String()
			} else {
				f.Setting, f.Name = b.setting(), fmt.Sprintf("%s: %s", b.name, f.Name)
			}
			r.add(f)
		}
		v := view{sheet: b.sheet, title: title, referenceName: baseName}
		if baseName != "" {
			v.reference = &got[1]
		}
		r.Charts = append(r.Charts, v.charts(t, got[0])...)
		return nil
	}}
}

// shareFigure returns a rate as a share of another.
func shareFigure(name string, rate, whole netem.Rate, wholeName string, target *Target) Figure {
	return Figure{
		Name: name, Value: share(rate, whole), Raw: new(megabits(rate)),
		Baseline: Baseline{wholeName, megabits(whole)}, Target: target,
	}
}
