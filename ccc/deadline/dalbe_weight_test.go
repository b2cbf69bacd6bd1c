package deadline

import (
	"math"
	"testing"
	"time"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/ccc/lbe"
)

func wantNear(t *testing.T, what string, got, want float64) {
	t.Helper()
	if ok := math.Abs(got-want) <= 1e-3*want; !ok {
		t.Errorf("%s is %v, want %v", what, got, want)
	}
}

func TestPIDFollowsThePapersEquations(t *testing.T) {
	w, c := weight{value: 0.2, least: 0.01, most: 1, increase: 1}, pid{kp: 0.5, ki: 0.03, kd: 0.1, integral: 0.2}
	c.adjust(&w, reading{rate: 100, target: 150})
	wantNear(t, "the weight after an error of 0.1", w.value, 0.5*0.1+(0.2+0.03*10*0.1)+0.1*0.1/10)
	c.adjust(&w, reading{rate: 100, target: 100})
	wantNear(t, "the weight after no error", w.value, 0.23-0.1*0.1/10)
}

func TestMBCCorrectsItsModelUnlessItWasLimited(t *testing.T) {
	w, c := weight{value: 0.5, least: 0.01, most: 1, increase: 0.05}, mbc{}
	for _, step := range []struct {
		what string
		reading
		want float64
	}{
		{"the model's weight", reading{rate: 1, target: 100, modelled: 0.4}, 0.4},
		{"the corrected weight", reading{rate: 125, target: 100, modelled: 0.4}, 0.4 * 0.8},
		{"the limited weight", reading{rate: 100, target: 100, modelled: 0.8}, 0.32 + 0.05*0.8},
		{"the weight after that", reading{rate: 50, target: 100, modelled: 0.2}, 0.2},
	} {
		c.adjust(&w, step.reading)
		wantNear(t, step.what, w.value, step.want)
	}
}

func TestPriceRatioWaitsForALossAndRisesSlowly(t *testing.T) {
	r := priceRatio{value: 1, increase: 0.1, rivalReduction: 0.2, reductions: 0.6}
	r.update()
	wantNear(t, "φ without a loss", r.value, 1)
	r.losses = 2
	r.update()
	wantNear(t, "φ on its way to 4", r.value, 1.4)
	r.value, r.losses = 4, 1
	r.update()
	wantNear(t, "φ for a loss alone", r.value, 2.5)
}

func TestVegasSkipsLossesOnlyAtFullWeight(t *testing.T) {
	for weight, want := range map[float64]float64{0.99: 100, 1: 25} {
		c := vegas{ratio: priceRatio{value: 4}}
		path := meter{segment: 1000, rtt: time.Second, congested: true, losses: lossHistory{closed: interval{segments: 1e4}, events: 1}}
		var halved float64
		for range 100 {
			if c.cwnd = 40; c.update(ccc.Sample{Lost: true}, &path, weight) == 20_000 {
				halved++
			}
		}
		wantNear(t, "the number of reductions", halved, want)
	}
}

func TestPhantomSignalsStopAfterThreeQuietIntervals(t *testing.T) {
	for quiet, want := range map[float64]ccc.Bytes{2.9: 7000, 3.1: 20_000} {
		c := newPhantom(lbe.Params{"quiet_intervals": 3})
		path := meter{segment: 1000, losses: lossHistory{closed: interval{100, 1}, events: 1, open: interval{0, quiet}}}
		// One real signal in 100 segments, at a weight of 1/11, adds one in 10.
		if got := c.update(ccc.Sample{Segment: 1000, Delivered: 10_001}, &path, 1.0/11); got != want {
			t.Errorf("after %v intervals the window is %d, want %d", quiet, got, want)
		}
	}
}
