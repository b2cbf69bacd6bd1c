package scenario

import (
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/netem/meter"
	"github.com/neat-go/neat/internal/testtool/labtest"
)

func TestARadioLinkIsComparedWithItsBaselineAtTheSameTime(t *testing.T) {
	b := bench{o: Options{Duration: DefaultDuration}, link: radioLink(busyBursts), subject: subject{Datapath: EBPF}, name: busyRadioCase}
	start := time.Unix(1, 0)
	// Each rate holds up to a second of the trial.
	flow := func(untilAndRate ...int64) progress {
		var rates []int64
		for step := range slices.Chunk(untilAndRate, 2) {
			rates = append(rates, slices.Repeat(step[1:], int(step[0])-len(rates))...)
		}
		return steps(rates...)
	}
	pinged := func(rtt time.Duration, flows ...progress) outcome {
		pings := meter.Pings{{Sent: start, RTT: ms}, {Sent: start.Add(warmUp), RTT: rtt}, {Sent: start.Add(aloneEnd), RTT: time.Second}}
		return outcome{Start: start, End: aloneEnd + joinedTo, Idle: 30 * ms, Pings: pings, Flows: flows}
	}
	e := b.aloneThenRival()[0]
	if unloaded := e.trials[2]; unloaded.Direction != Upload || len(unloaded.Flows) != 1 || unloaded.Flows[0].At != aloneEnd {
		t.Errorf("the baseline should be idle until the rival uploads: %+v", unloaded)
	}
	var r Result
	err := e.report([]outcome{
		pinged(70*ms, flow(6, 1, 22, 9, 38, 1), flow(22, 0, 27, 1, 38, 6)),
		pinged(200*ms, flow(6, 2, 22, 10)),
		pinged(45*ms, flow(22, 0, 27, 2, 38, 8)),
	}, &r)
	if err != nil {
		t.Fatal(err)
	}
	for name, want := range map[string]struct {
		value   float64
		verdict Verdict
	}{"share alone": {90, Met}, "added delay": {25, Met}, "cubic on this host keeps": {75, Missed}} {
		if f := figure(t, r, "bursts-10: "+name); f.Value.Number != want.value || f.Verdict != want.verdict {
			t.Errorf("got %q, want %+v", f.row(), want)
		}
	}
}

func TestRunsAreSummedUp(t *testing.T) {
	for name, c := range map[string]struct {
		figure        Figure
		values        []float64
		median, worst float64
		verdict       Verdict
	}{
		"a floor":   {Figure{Target: &Target{AtLeast, 90}}, []float64{95, 80, 91}, 91, 80, Met},
		"a ceiling": {Figure{Target: &Target{AtMost, 10}}, []float64{12, 3, 11}, 11, 12, Missed},
		"every run": {Figure{Target: &Target{AtLeast, 90}, EveryRun: true}, []float64{95, 80, 91}, 91, 80, Missed},
		"two runs":  {Figure{Target: &Target{AtLeast, 90}}, []float64{95, 80}, 80, 80, Missed},
		"a range":   {Figure{}.between(40, 60), []float64{39, 50, 70}, 50, 70, Met},
	} {
		var runs [][]Figure
		for _, value := range c.values {
			var run Result
			c.figure.Value.Number = value
			run.add(c.figure)
			run.add(Figure{}) // of the same name
			runs = append(runs, run.Figures)
		}
		var r Result
		r.addRuns(runs)
		f := r.Figures[0]
		if len(r.Figures) != 2 || f.Value.Number != c.median || f.Worst.Number != c.worst || f.Verdict != c.verdict || len(eachRun(r.Figures)) != 2*len(runs) {
			t.Errorf("%s: got %q among %d figures", name, f.row(), len(r.Figures))
		}
	}
}

func TestShortRunsOnOtherLinksMeasureEveryFigure(t *testing.T) {
	t.Parallel()
	labtest.Require(t)
	link := netem.Link{Rate: 4 * netem.Mbps, RTT: 10 * ms, Buffer: 50 * ms, Bursts: ms}
	var runs sync.WaitGroup
	defer runs.Wait()
	for _, c := range []struct {
		scenario      string
		cases         []Case
		runs, figures int
	}{
		{"links", nil, 2, 4},
		{"foreground", []Case{callCase}, 1, 6},
	} {
		runs.Go(func() {
			o := Options{Links: []netem.Link{link}, Cases: c.cases, Runs: c.runs, Duration: time.Second, Datapaths: []Datapath{Rwnd}}
			r, err := Run(t.Context(), c.scenario, o)
			if err != nil || len(r.Failures) > 0 || len(r.Figures) != c.figures {
				t.Errorf("%s: %d figures, want %d; error %v, failures %q", c.scenario, len(r.Figures), c.figures, err, r.Failures)
				return
			}
			if f := r.Figures[0]; f.Baseline.Value.Number <= 0 || len(eachRun(r.Figures)) != c.runs*c.figures {
				t.Errorf("%s: %q, of the runs %v", c.scenario, f.row(), f.Runs)
			}
		})
	}
}
