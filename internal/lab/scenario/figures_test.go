package scenario

import (
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/internal/netem"
)

func repeated(rate int64, seconds int) []int64 { return slices.Repeat([]int64{rate}, seconds) }

func TestRegainsIsNeitherEarlyNorFooledByABurst(t *testing.T) {
	for name, c := range map[string]struct {
		rates []int64
		want  float64 // negative for never
	}{
		"never down":        {repeated(10, 30), 0.25},
		"a step at 12 s":    {slices.Concat(repeated(0, 12), repeated(10, 18)), 12.2},
		"slow until 12 s":   {slices.Concat(repeated(7, 12), repeated(10, 18)), 12.09},
		"an early burst":    {slices.Concat(repeated(10, 2), repeated(0, 10), repeated(10, 18)), 12.2},
		"a stall is spared": {slices.Concat(repeated(10, 20), repeated(0, 1), repeated(10, 9)), 0.25},
		"a relapse":         {slices.Concat(repeated(10, 25), repeated(0, 5)), -1},
		"never back":        {repeated(7, 30), -1},
	} {
		got := steps(c.rates...).regains(8*netem.Mbps, 0, 30*time.Second, 250*ms, 10*time.Second)
		if got.Over != (c.want < 0) || !got.Over && math.Abs(got.Number-c.want) > 0.011 {
			t.Errorf("%s: %v, want %v", name, got, c.want)
		}
	}
}

func TestStallsAndRatesCountFromTheFirstByte(t *testing.T) {
	p := steps(0, 0, 8, 0, 4)
	if stall, rate := p.longestStall(), p.fromFirstByte(3*time.Second); stall != time.Second || rate != 4*netem.Mbps {
		t.Errorf("stall %v and rate %v, want 1s and 4 Mbit/s", stall, rate)
	}
}

// judge returns the figures of a case that had the given outcomes.
func judge(t *testing.T, parts []part, name Case, d Datapath, got, base outcome) Result {
	t.Helper()
	b := bench{o: Options{Duration: DefaultDuration}, link: homeLink, subject: subject{Controller: "tide", Datapath: d}, name: name}
	var r Result
	if err := parts[slices.Index(casesOf(parts), name)].build(b).report([]outcome{got, base}, &r); err != nil {
		t.Fatal(err)
	}
	return r
}

func verdicts(r Result) (list []string) {
	for _, f := range r.Figures {
		list = append(list, f.Value.String()+" "+string(f.Verdict))
	}
	return list
}

func TestFiguresMeetTheTargetsOfTheirDatapath(t *testing.T) {
	const s = time.Second
	rivalry := outcome{Onset: 6 * s, RivalsEnd: 36 * s, End: 45 * s, Flows: []progress{
		steps(slices.Concat(repeated(19, 6), repeated(0, 34), repeated(19, 5))...),
		steps(slices.Concat(repeated(0, 6), repeated(23, 30), repeated(0, 9))...),
	}}
	solo := outcome{End: 37 * s, Flows: []progress{steps(repeated(25, 37)...)}}
	staggered := outcome{Onset: 30 * s, End: 60 * s, Flows: []progress{
		steps(slices.Concat(repeated(99, 40), repeated(2, 20))...), steps(repeated(2, 60)...), steps(repeated(2, 60)...), steps(repeated(4, 60)...),
	}}
	changed := outcome{Onset: 10 * s, End: 40 * s, Flows: []progress{steps(slices.Concat(repeated(20, 10), repeated(0, 16), repeated(20, 14))...)}}
	unmoved := outcome{Onset: 10 * s, End: 40 * s, Flows: []progress{steps(repeated(20, 40)...)}}
	for _, c := range []struct {
		got  Result
		want []string
	}{
		{judge(t, backgroundParts, "cubic-joins", Rwnd, rivalry, solo), []string{"92.0 % missed", "4.21 s missed"}},
		{judge(t, backgroundParts, "cubic-joins", Pacing, rivalry, solo), []string{"92.0 % met", "4.21 s "}},
		{judge(t, backgroundParts, "bbr-joins", EBPF, rivalry, solo), []string{"92.0 % met", "4.21 s missed"}},
		{judge(t, backgroundParts, "fairness", Rwnd, staggered, staggered), []string{"0.893 missed"}},
		{judge(t, hardParts, "rtt-rises", Rwnd, changed, unmoved), []string{"16.20 s missed", "93.3 % met"}},
	} {
		if got := verdicts(c.got); !slices.Equal(got, c.want) {
			t.Errorf("%s: %q, want %q", c.got.Figures[0].Name, got, c.want)
		}
	}
}

func TestAFlowThatRunsOtherwiseIsRefused(t *testing.T) {
	s := subject{Controller: "tide", Datapath: EBPF}
	for want, report := range map[string]api.Report{
		"":            {Controller: "tide", SendDatapath: ccc.Datapath(EBPF)},
		`"pacing"`:    {Controller: "tide", SendDatapath: ccc.Pacing},
		"runs vegas":  {Controller: "vegas", SendDatapath: ccc.Datapath(EBPF)},
		"has stopped": {Controller: "tide", SendDatapath: ccc.Datapath(EBPF), Unmet: []string{"controller: it has stopped: why"}},
	} {
		if err := s.check(report); (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: error %v, want %q", report, err, want)
		}
	}
}

func TestSubjectsShareTheirBaselines(t *testing.T) {
	o := Options{Duration: DefaultDuration}
	for _, p := range slices.Concat(backgroundParts, hardParts) {
		baseline := func(s subject) trial { return p.build(bench{o: o, link: p.links[0], subject: s}).trials[1] }
		down, up := baseline(subject{Controller: "tide", Datapath: Rwnd}), baseline(subject{Controller: "vegas", Datapath: EBPF, Privileged: true})
		if !down.hasSubject() && !reflect.DeepEqual(down, up) {
			t.Errorf("%s: %+v and %+v differ", p.name, down, up)
		}
	}
}
