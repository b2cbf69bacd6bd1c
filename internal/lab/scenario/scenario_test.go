package scenario

import (
	"context"
	"encoding/json"
	"encoding/xml"
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/netem/meter"
	"github.com/neat-go/neat/internal/testtool/labtest"
	"github.com/neat-go/neat/internal/testtool/tier"
)

const ms = time.Millisecond

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func figure(t *testing.T, r Result, name string) Figure {
	t.Helper()
	for _, f := range r.Figures {
		if f.Name == name {
			return f
		}
	}
	t.Fatalf("no figure %q in %+v", name, r.Figures)
	return Figure{}
}

func TestBadOptionsAreNamed(t *testing.T) {
	for want, o := range map[string]Options{
		`direction "sideways"`: {Directions: []Direction{"sideways"}},
		`case "baseline"`:      {Cases: []Case{baseline}},
		"duration":             {Duration: ms},
		"parallel":             {Parallel: -1},
		"rate":                 {Links: []netem.Link{{Rate: -1}}},
		"between 1 and 100":    {Runs: maxRuns + 1},
		"trace=FILE":           {Traces: []string{netem.SyntheticTrace}},
		"give a file":          {Links: []netem.Link{{Rate: netem.Mbps, Trace: "nonesuch"}}},
		"regular file":         {Links: []netem.Link{{Rate: netem.Mbps, Trace: "."}}},
	} {
		if _, err := Run(t.Context(), "scavenger", o); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("error %v, want one with %s", err, want)
		}
	}
	if _, err := Run(t.Context(), "scavanger", Options{}); err == nil || !strings.Contains(err.Error(), "scavenger, background") {
		t.Errorf("error %v, want one that lists the scenarios", err)
	}
}

// steps returns the progress of a flow that has each rate, in Mbit/s, for one second.
func steps(rates ...int64) progress {
	p := progress{0}
	for _, rate := range rates {
		for range time.Second / progressStep {
			p = append(p, p[len(p)-1]+rate*1250)
		}
	}
	return p
}

func TestScavengerFiguresCompareLikeWithLike(t *testing.T) {
	o, err := Options{Duration: 3 * time.Second}.complete(List()[0])
	if err != nil {
		t.Fatal(err)
	}
	start := time.Unix(1, 0)
	pinged := func(rtt time.Duration, flows ...progress) outcome {
		return outcome{
			Start: start, Idle: 21 * ms, Pings: meter.Pings{{Sent: start, RTT: rtt}},
			Flows: flows, Onset: time.Duration(len(flows)-1) * time.Second,
		}
	}
	s := setting{bloatedLink, subject{Datapath: Rwnd}, map[Case]outcome{
		baseline:       pinged(321*ms, steps(8, 20, 20, 20)),
		Alone:          pinged(42*ms, steps(6, 18, 18)),
		RivalJoins:     pinged(0, steps(6, 1, 1, 1), steps(0, 4, 16, 16)),
		ScavengerJoins: pinged(0, steps(8, 18, 18, 18), steps(0, 2, 2, 2)),
	}}
	var r Result
	if err := s.report(o, &r); err != nil {
		t.Fatal(err)
	}
	for _, want := range []struct {
		name            string
		value, baseline float64
		verdict         Verdict
	}{
		{"share of the idle link", 87.5, 16, Met},
		{"added delay, median", 21, 300, Missed},
		{"added delay, 95th percentile", 21, 300, ""},
		{"a rival that joins keeps", 75, 16, Missed},
		{"a rival that is joined keeps", 90, 20, Met},
	} {
		f := figure(t, r, want.name)
		if f.Value.Number != want.value || f.Baseline.Value.Number != want.baseline || f.Verdict != want.verdict {
			t.Errorf("got %q, want %+v", f.row(), want)
		}
	}
	if r.Met() {
		t.Error("the result counts as met despite its misses")
	}
}

func TestScavengerRunsAndWritesItsFiles(t *testing.T) {
	t.Parallel()
	labtest.Require(t)
	var out strings.Builder
	link := netem.Link{Rate: 8 * netem.Mbps, RTT: 20 * ms, Buffer: 100 * ms}
	o := Options{
		Out: &out, Dir: filepath.Join(t.TempDir(), "new"),
		Links: []netem.Link{link}, Duration: 2 * time.Second, Parallel: 8,
	}
	r, err := Run(t.Context(), "scavenger", o)
	if err != nil {
		t.Fatal(err)
	}
	for _, f := range r.Figures {
		if f.Raw != nil && (f.Raw.Number <= 0 || f.Raw.Number > 1.2*link.Rate.Mbps()) {
			t.Errorf("%s: an impossible rate in %q", f.Setting, f.row())
		}
	}
	table, _, _ := strings.Cut(out.String(), "Targets:")
	if got := strings.Count(table, "at least 85 %"); got != 6 {
		t.Errorf("%d targets for rates, want 6:\n%s", got, &out)
	}

	var saved Result
	data, err := os.ReadFile(filepath.Join(o.Dir, "scavenger.json"))
	if err = errors.Join(err, json.Unmarshal(data, &saved)); err != nil || !reflect.DeepEqual(saved, r) {
		t.Errorf("the JSON differs from the result: %v", err)
	}
	var image struct {
		Panels []struct{} `xml:"g"`
	}
	data, err = os.ReadFile(filepath.Join(o.Dir, "scavenger.svg"))
	if err = errors.Join(err, xml.Unmarshal(data, &image)); err != nil || len(image.Panels) != 12 {
		t.Errorf("the plot has %d panels, want 12: %v", len(image.Panels), err)
	}
}

func TestDeadIPv6DelaysNetDial(t *testing.T) {
	t.Parallel()
	labtest.Require(t)
	r, err := Run(t.Context(), "dead-ipv6", Options{})
	if err != nil {
		t.Fatal(err)
	}
	if f := figure(t, r, "second dial, extra"); f.Baseline.Value.Number < 200 {
		t.Errorf("net.Dial should pay about 300 ms each time: %q", f.row())
	}
}

func TestSCTP(t *testing.T) {
	t.Parallel()
	labtest.Require(t)
	for c, holds := range map[Case]func(Figure) bool{
		// The round trip is long, so that a busy machine adds little to it.
		requestsCase: func(f Figure) bool { return f.Value.Number < 0.9 },
		httpCase:     func(f Figure) bool { return f.Value.Number < 0.9 },
		curlCase:     func(f Figure) bool { return f.Value.Number < 0.9 },
		damageCase:   func(f Figure) bool { return f.Verdict == Met },
		blockedCase:  func(f Figure) bool { return f.Value.Number < 1000 },
	} {
		t.Run(string(c), func(t *testing.T) {
			t.Parallel()
			if c == curlCase {
				tier.Program(t, "curl")
			}
			link := netem.Link{Rate: 8 * netem.Mbps, RTT: 80 * ms, Buffer: 100 * ms}
			r, err := Run(t.Context(), "sctp", Options{Cases: []Case{c}, Links: []netem.Link{link}, Duration: 3 * time.Second})
			if err != nil || len(r.Failures) > 0 {
				t.Fatal(err, r.Failures)
			}
			if f := r.Figures[0]; !holds(f) {
				t.Errorf("%q", f.row())
			}
		})
	}
}

func TestQUIC(t *testing.T) {
	t.Parallel()
	labtest.Require(t)
	link := netem.Link{Rate: 4 * netem.Mbps, RTT: 30 * ms, Buffer: 400 * ms}
	r, err := Run(t.Context(), "quic", Options{Cases: []Case{Alone}, Links: []netem.Link{link}, Duration: 2 * time.Second})
	if err != nil {
		t.Fatal(err)
	}
	// Without a window, QUIC's Reno fills the buffer within a second.
	for _, f := range r.Figures {
		if f.Value.Unit == Percent && f.Value.Number < 50 || f.Name == "added delay, median" && f.Value.Number > 60 {
			t.Errorf("%q", f.row())
		}
	}
}

func TestAFailedTrialNamesItsCause(t *testing.T) {
	t.Parallel()
	labtest.Require(t)
	if _, err := Run(t.Context(), "scavenger", Options{Rival: "nonesuch"}); err == nil || !strings.Contains(err.Error(), `"nonesuch"`) {
		t.Errorf("error %v, want one that names the algorithm", err)
	}
}

func TestCancellingEndsARun(t *testing.T) {
	t.Parallel()
	labtest.Require(t)
	ctx, cancel := context.WithTimeout(t.Context(), 500*ms)
	defer cancel()
	start := time.Now()
	_, err := Run(ctx, "scavenger", Options{})
	if took := time.Since(start); !errors.Is(err, context.DeadlineExceeded) || took > DefaultDuration/2 {
		t.Errorf("ended after %v with %v", took, err)
	}
}
