package scenario

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/neat-go/neat/internal/netem"
)

const ledbatPlusPlus = "ledbat++"

// The targets of LEDBAT++ on the socket datapaths.
const (
	minShare     = 85 // percent, of the idle link and for the rival
	maxQueueTime = 60 * time.Millisecond
)

// baseline is the trial that the cases are compared with: the rival alone.
const baseline Case = "baseline"

// A setting is one link and subject, and the outcome of each case there.
type setting struct {
	link     netem.Link
	subject  subject
	outcomes map[Case]outcome
}

func (s setting) String() string {
	return fmt.Sprintf("%v %s, %s", s.link, s.subject.direction(), s.subject.Controller)
}

func runScavenger(ctx context.Context, o Options, r *Result) error {
	if err := runExperiments(ctx, o, r, Options.scavengerExperiments); err != nil {
		return err
	}
	r.note("Each figure covers %v. The scavenger had no capabilities, and its peer used %s.", o.Duration, o.Peer)
	return nil
}

func (o Options) scavengerExperiments() (all []experiment) {
	controllers := o.Controllers
	if len(controllers) == 0 {
		controllers = []string{ledbatPlusPlus}
	}
	for _, link := range o.Links {
		for _, controller := range controllers {
			for _, d := range o.Datapaths {
				if d != EBPF {
					all = append(all, setting{link, subject{Controller: controller, Datapath: d, Transport: o.Transport}, map[Case]outcome{}}.experiment(o))
				}
			}
		}
	}
	return all
}

func (s setting) experiment(o Options) experiment {
	cases := append([]Case{baseline}, o.Cases...)
	e := experiment{name: s.String(), report: func(got []outcome, r *Result) error {
		for i, c := range cases {
			s.outcomes[c] = got[i]
		}
		return s.report(o, r)
	}}
	for _, c := range cases {
		e.trials = append(e.trials, s.trial(o, c))
	}
	return e
}

func (s setting) trial(o Options, c Case) trial {
	t := trial{Link: s.link, Seed: o.Seed, Direction: s.subject.direction(), HeadStart: o.headStart(), Duration: o.Duration}
	scavenger, rival := flow{Subject: &s.subject, Congestion: o.Peer}, flow{Congestion: o.Rival}
	switch c {
	case Alone:
		t.Flows = []flow{scavenger}
	case RivalJoins:
		t.Flows = []flow{scavenger, rival}
	case ScavengerJoins:
		t.Flows = []flow{rival, scavenger}
	default: // the baseline
		t.Flows = []flow{rival}
		if slices.Contains(o.Cases, ScavengerJoins) {
			t.Duration += t.HeadStart
		}
	}
	return t
}

func (o Options) headStart() time.Duration { return o.Duration / 3 }

func (s setting) report(o Options, r *Result) error {
	base := s.outcomes[baseline]
	for _, c := range o.Cases {
		got := s.outcomes[c]
		r.Charts = append(r.Charts, s.charts(o, c)...)

		// The flow in question is compared with the baseline at the same age.
		name, measured, age := "share of the idle link", got.Flows[0], time.Duration(0)
		switch c {
		case RivalJoins:
			name, measured = "a rival that joins keeps", got.Flows[1]
		case ScavengerJoins:
			name, age = "a rival that is joined keeps", o.headStart()
		default:
		}
		rate := measured.rate(got.Onset, got.Onset+o.Duration)
		alone := base.Flows[0].rate(age, age+o.Duration)
		if alone == 0 {
			return fmt.Errorf("plain TCP moved no data in %v", o.Duration)
		}
		r.add(Figure{
			Setting:  s.String(),
			Name:     name,
			Value:    share(rate, alone),
			Raw:      new(megabits(rate)),
			Baseline: Baseline{string(o.Rival) + " alone", megabits(alone)},
			Target:   &Target{AtLeast, minShare},
		})
		if c == Alone {
			if err := s.reportDelay(o, r); err != nil {
				return err
			}
		}
	}
	return nil
}

func (s setting) reportDelay(o Options, r *Result) error {
	got, base := s.outcomes[Alone], s.outcomes[baseline]
	pings, basePings := got.pings(0, o.Duration), base.pings(0, o.Duration)
	if len(pings.Answered()) == 0 || len(basePings.Answered()) == 0 {
		return fmt.Errorf("no ping was answered in %v", o.Duration)
	}
	add := func(name string, percent float64, target *Target) {
		r.add(Figure{
			Setting:  s.String(),
			Name:     name,
			Value:    millis(pings.Percentile(percent) - got.Idle),
			Baseline: Baseline{string(o.Rival) + " alone", millis(basePings.Percentile(percent) - base.Idle)},
			Target:   target,
		})
	}
	add("added delay, median", 50, &Target{AtMost, milliseconds(min(maxQueueTime, s.link.RTT))})
	add("added delay, 95th percentile", 95, nil)
	return nil
}

// charts returns the goodput and the delay of one case over time.
func (s setting) charts(o Options, c Case) []Chart {
	got, base := s.outcomes[c], s.outcomes[baseline]
	end := got.Onset + o.Duration
	title, alone := fmt.Sprintf("%v, %s", s, c), string(o.Rival)+" alone"
	rates := Chart{Title: title, X: "time (s)", Y: "goodput (Mbit/s)"}
	delays := Chart{Title: title, X: "time (s)", Y: "added delay (ms)"}

	// A rival that joins is compared with a baseline that starts when it does.
	var shift time.Duration
	if c == RivalJoins {
		shift = got.Onset
	}
	baseEnd := min(end-shift, s.trial(o, baseline).Duration)
	rates.Lines = []Line{{Name: alone, Kind: Reference, Points: curve(baseEnd, shift, base.Flows[0].plot)}}
	for i, f := range s.trial(o, c).Flows {
		line := Line{Name: string(o.Rival) + " rival", Kind: Other, Points: curve(end, 0, got.Flows[i].plot)}
		if f.Subject != nil {
			line.Name, line.Kind = "scavenger", Subject
		}
		rates.Lines = append(rates.Lines, line)
	}
	delays.Lines = []Line{
		{Name: alone, Kind: Reference, Points: curve(baseEnd, shift, base.plotDelay)},
		{Name: "with the scavenger", Kind: Subject, Points: curve(end, 0, got.plotDelay)},
	}
	return []Chart{rates, delays}
}
