package deadline

import (
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/ccc/lbe"
	"github.com/neat-go/neat/internal/sim"
)

func eachDALBE(t *testing.T, test func(t *testing.T, name string)) {
	t.Helper()
	for _, v := range dalbeVariants {
		t.Run(v.name, func(t *testing.T) { test(t, v.name) })
	}
}

func newDALBE(t *testing.T, name string, params lbe.Params, goal Goal) *dalbe {
	t.Helper()
	c, err := New(name, params, ccc.Signals{})
	if err != nil {
		t.Fatal(err)
	}
	c.Aim(goal)
	return c.(*dalbe)
}

func TestDALBEKeepsItsDeadlineWithAnyKindOfSample(t *testing.T) {
	const start, due = 5 * time.Second, time.Minute
	link := sim.Link{Rate: 6 * sim.Mbps, RTT: 60 * time.Millisecond, Buffer: 60 * time.Millisecond, Jitter: time.Millisecond}
	size := ccc.Bytes(0.2 * float64(link.Rate) / 8 * due.Seconds())
	eachDALBE(t, func(t *testing.T, name string) {
		latest := due * 105 / 100
		if strings.HasSuffix(name, "mbc") { // the paper warns that its limit makes it overshoot
			latest = due * 115 / 100
		}
		run := func(poll time.Duration, receives bool) time.Duration {
			network := sim.New(1)
			network.Resolution = time.Second
			path := network.AddPath(link)
			path.AddFlow(sim.Sender{Controller: new(sim.Cubic)})
			path.AddFlow(sim.Sender{Controller: new(sim.Cubic)})
			s := sim.Sender{Controller: newDALBE(t, name, nil, Goal{Remaining: size, Due: due}), Start: start, Size: size, Poll: poll}
			if receives {
				s.Controller, s.Receiver = new(sim.Cubic), s.Controller
			}
			flow := path.AddFlow(s)
			network.Run(start + latest)
			at, ok := flow.Finished()
			if !ok || at-start < due*3/4 {
				t.Errorf("poll %v, receiver %v: finished %v after %v, want it near %v", poll, receives, ok, at-start, due)
			}
			return at
		}
		run(link.RTT/4, false)
		run(link.RTT/4, true)
		if first, second := run(0, false), run(0, false); first != second {
			t.Errorf("two runs end at %v and %v", first, second)
		}
	})
}

// A steadyPath has a standing queue and a fixed rate of loss. An ordinary flow gets
// about 500 kB/s of it.
type steadyPath struct {
	*dalbe
	now       time.Duration
	sinceLoss ccc.Bytes
}

const (
	steadyRTT  = 100 * time.Millisecond
	steadyRate = 250e3 // bytes per second that its transfers need
	steadySpan = 1000 * time.Second
	greedy     = math.MaxInt32
)

// settled returns a transfer that has found its weight.
func settled(t *testing.T, name string, params lbe.Params) *steadyPath {
	t.Helper()
	p := &steadyPath{dalbe: newDALBE(t, name, params, Goal{Remaining: ccc.Bytes(steadyRate * steadySpan.Seconds()), Due: steadySpan})}
	p.Update(ccc.Sample{MinRTT: steadyRTT * 9 / 10, Segment: 1000})
	p.run(300*time.Second, greedy)
	return p
}

// run sends at most limit in a round trip. It returns the rate, and the highest weight.
func (p *steadyPath) run(d time.Duration, limit ccc.Bytes) (rate, highest float64) {
	for end := p.now + d; p.now < end; {
		p.now += steadyRTT / 2
		s := ccc.Sample{At: p.now, RTT: steadyRTT, Segment: 1000, Delivered: min(p.window, limit) / 2}
		if p.sinceLoss += s.Delivered; p.sinceLoss > 2e6 {
			s.Lost, p.sinceLoss = true, 0
		}
		p.Update(s)
		rate, highest = rate+float64(s.Delivered)/d.Seconds(), max(highest, p.Outlook(p.now).Weight)
	}
	return rate, highest
}

func TestDALBEIsNotWoundUpByItsApplication(t *testing.T) {
	eachDALBE(t, func(t *testing.T, name string) {
		p := settled(t, name, nil)
		before := p.weight.value
		p.now += 100 * time.Second
		if _, highest := p.run(time.Second, greedy); highest > before {
			t.Errorf("a stall raised the weight from %.3f to %.3f", before, highest)
		}

		p = settled(t, name, nil)
		_, before = p.run(30*time.Second, 2000) // the period in which it slows counts in part
		if _, highest := p.run(300*time.Second, 2000); highest > before || highest > 0.9 {
			t.Errorf("a trickle raised the weight from %.3f to %.3f", before, highest)
		}
		if o := p.Outlook(p.now); !o.AtRisk {
			t.Errorf("after the trickle the outlook is %+v", o)
		}
	})
}

func TestDALBEGoesOnWhenLateAndForgetsIt(t *testing.T) {
	eachDALBE(t, func(t *testing.T, name string) {
		p := settled(t, name, lbe.Params{weightMax: 0.95})
		p.Aim(Goal{Remaining: 1e9, Due: p.now - time.Hour})
		if rate, highest := p.run(200*time.Second, greedy); rate < steadyRate || highest != 0.95 || !p.Outlook(p.now).AtRisk {
			t.Errorf("late, it sends %.0f B/s at a weight of %.3f, with the outlook %+v", rate, highest, p.Outlook(p.now))
		}
		p.Aim(Goal{Remaining: 1e9, Due: p.now + 24*time.Hour})
		if _, highest := p.run(time.Minute, greedy); highest > 0.1 {
			t.Errorf("with a day to spare its weight reaches %.3f", highest)
		}
	})
}

func TestDALBEScalesItsPeriod(t *testing.T) {
	for due, want := range map[time.Duration]time.Duration{
		time.Hour: 10 * time.Second, 1300 * time.Second: 10 * time.Second, 130 * time.Second: time.Second, -time.Hour: 400 * time.Millisecond,
	} {
		c := newDALBE(t, "dalbe-beta-pid", nil, Goal{Remaining: 1e9, Due: due})
		if c.Update(ccc.Sample{MinRTT: steadyRTT, Segment: 1000}); c.period() != want {
			t.Errorf("with %v left the period is %v, want %v", due, c.period(), want)
		}
	}
}

func TestDALBEStaysWithinItsBoundsWhateverHappens(t *testing.T) {
	eachDALBE(t, func(t *testing.T, name string) {
		random := rand.New(rand.NewPCG(1, 2))
		// some is zero half the time, and else of any order of magnitude.
		some := func(most float64) int64 { return random.Int64N(2) * int64(math.Pow(most, random.Float64())) }
		for range 20 {
			least := float64(random.IntN(3)) / 4
			c := newDALBE(t, name, lbe.Params{weightMin: least}, Goal{})
			var now time.Duration
			for range 500 {
				if now += time.Duration(some(1e4)) * time.Millisecond; random.IntN(50) == 0 {
					c.Aim(Goal{Remaining: ccc.Bytes(some(1e15)), Due: now + time.Duration(some(1e15)-some(1e12))})
				}
				s := ccc.Sample{At: now, RTT: time.Duration(some(1e10)), Delivered: ccc.Bytes(some(1e7)), Segment: 500 + ccc.Bytes(some(9000)), Lost: random.IntN(9) == 0}
				if window, w := c.Update(s), c.Outlook(now).Weight; window < s.Segment || !(w >= least && w <= 1) {
					t.Fatalf("after %+v the window is %d and the weight %v", s, window, w)
				}
			}
		}
	})
}
