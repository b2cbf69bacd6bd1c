package scenario

import (
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/netem/meter"
	"github.com/neat-go/neat/internal/testtool/labtest"
)

func TestShortRunsMeasureEveryFigure(t *testing.T) {
	t.Parallel()
	labtest.Require(t)
	link := []netem.Link{{Rate: 8 * netem.Mbps, RTT: 20 * ms, Buffer: 50 * ms}}
	// The runs mostly sleep, so they need not wait for a core each, as t.Parallel would have them.
	var runs sync.WaitGroup
	defer runs.Wait()
	for name, c := range map[string]struct {
		cases          []Case
		figures, plots int
	}{
		"background":      {[]Case{Alone, "joins-bbr", "fairness"}, 6, 1},
		"background-hard": {[]Case{"reverse", "rate-halves"}, 4, 1},
		"lbe":             {[]Case{Alone}, 3 * 3, 1},
	} {
		runs.Go(func() {
			o := Options{
				Dir: t.TempDir(), Links: link, Cases: c.cases, Duration: time.Second,
				Controllers: []string{"tide"}, Datapaths: []Datapath{Rwnd},
			}
			r, err := Run(t.Context(), name, o)
			if err != nil || len(r.Failures) > 0 || len(r.Figures) != c.figures {
				t.Errorf("%s: %d figures, want %d; error %v, failures %q", name, len(r.Figures), c.figures, err, r.Failures)
				return
			}
			if !slices.ContainsFunc(r.Figures, func(f Figure) bool {
				return strings.Contains(f.Setting+f.Name, "tide on rwnd") && f.Raw != nil && f.Raw.Number > 0
			}) {
				t.Errorf("%s: the subject moved no data: %+v", name, r.Figures)
			}
			if plots, _ := filepath.Glob(filepath.Join(o.Dir, "*.svg")); len(plots) != c.plots {
				t.Errorf("%s: plots %q, want %d", name, plots, c.plots)
			}
		})
	}
}

// One trial takes the steps that the runs above leave out.
func TestASwitchAStreamAndFetches(t *testing.T) {
	t.Parallel()
	labtest.Require(t)
	const rate = netem.Mbps
	got, err := trial{
		Link: netem.Link{Rate: 20 * netem.Mbps, RTT: 20 * ms, Buffer: 20 * ms}, Direction: Upload, Duration: time.Second,
		Flows: []flow{
			{Congestion: meter.Cubic, Rate: rate, Reverse: true},
			{Subject: &subject{Controller: "vegas", Datapath: Pacing}, Congestion: meter.Cubic, Normal: 100 * ms},
		},
		Fetches: fetches{Count: 2, Size: 1000, Congestion: meter.Cubic},
	}.isolated(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	if stream := got.Flows[0].rate(0, got.End); stream == 0 || stream > 2*rate {
		t.Errorf("the stream had %v, want about %v", stream, rate)
	}
	if name := got.Reports[1].Controller; name != "vegas" {
		t.Errorf("the flow switched to %q, want vegas", name)
	}
	if len(got.Fetches) != 2 || slices.Min(got.Fetches) < 35*ms {
		t.Errorf("fetches took %v, want two of at least two round trips", got.Fetches)
	}
}
