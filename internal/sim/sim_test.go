package sim

import (
	"math"
	"slices"
	"testing"
	"time"

	"github.com/neat-go/neat/ccc"
)

const (
	ms  = time.Millisecond
	sec = time.Second
)

// broadband takes exactly 1 ms for a packet, which keeps the sums simple.
var broadband = Link{Rate: 12 * Mbps, RTT: 40 * ms, Buffer: 200 * ms}

// fixed keeps a window of so many segments, and records its samples.
type fixed struct {
	segments ccc.Bytes
	samples  []ccc.Sample
}

func (c *fixed) Update(s ccc.Sample) ccc.Bytes {
	c.samples = append(c.samples, s)
	return c.segments * s.Segment
}

func alone(link Link, s Sender, until time.Duration) (*Path, *Flow) {
	n := New(1)
	p := n.AddPath(link)
	f := p.AddFlow(s)
	n.Run(until)
	return p, f
}

func near[T ~int | ~int64 | ~float64](t *testing.T, what string, got, want T, tolerance float64) {
	t.Helper()
	if ok := math.Abs(float64(got-want)) <= tolerance*float64(want); !ok {
		t.Errorf("%s = %v, want %v within %v%%", what, got, want, 100*tolerance)
	}
}

func TestSmallWindowDeliversOneWindowPerRoundTrip(t *testing.T) {
	for window, perRound := range map[ccc.Bytes]ccc.Bytes{0: 1, 1: 1, 10: 10} {
		p, f := alone(broadband, Sender{Controller: &fixed{segments: window}}, 42*sec)
		near(t, "goodput", f.Goodput(sec, 42*sec), Rate(perRound*Segment*8)/0.041, 0.001)
		near(t, "longest wait", p.QueueDelay(sec, 42*sec, 100), 0, 0)
	}
}

func TestExcessWindowStandsInTheQueue(t *testing.T) {
	p, f := alone(broadband, Sender{Controller: &fixed{segments: 100}}, 10*sec)
	near(t, "goodput", f.Goodput(sec, 10*sec), broadband.MaxGoodput(), 0.001)
	near(t, "median wait", p.QueueDelay(sec, 10*sec, 50), (100-41)*ms, 0)
	near(t, "losses", f.Losses(), 0, 0)
}

func TestBurstBeyondTheBufferIsDropped(t *testing.T) {
	p, f := alone(broadband, Sender{Controller: &fixed{segments: 250}, Size: 250 * Segment}, 5*sec)
	near(t, "losses", f.Losses(), 250-201, 0)
	for percentile, want := range map[float64]time.Duration{0: ms, 50: 100 * ms, 95: 190 * ms, 100: 200 * ms} {
		near(t, "wait", p.QueueDelay(0, 200*ms, percentile), want, 0)
	}
	// Nothing follows the dropped tail, so only a timeout can repair it.
	if at, ok := f.Finished(); !ok || at < 241*ms+minRTO {
		t.Errorf("Finished() = %v, %v, want it after a timeout", at, ok)
	}
}

func TestChangeTakesEffectOnItsOwnPath(t *testing.T) {
	n := New(1)
	changed, steady := n.AddPath(broadband), n.AddPath(broadband)
	c := &fixed{segments: 50}
	f, other := changed.AddFlow(Sender{Controller: c}), steady.AddFlow(Sender{Controller: &fixed{segments: 50}})
	slow := Link{Rate: 6 * Mbps, RTT: 70 * ms, Buffer: 200 * ms}
	changed.Change(5*sec, slow)
	n.Run(10 * sec)

	near(t, "goodput before", f.Goodput(sec, 5*sec), broadband.MaxGoodput(), 0.001)
	near(t, "goodput after", f.Goodput(6*sec, 10*sec), slow.MaxGoodput(), 0.001)
	near(t, "wait after", changed.QueueDelay(6*sec, 10*sec, 50), (100-72)*ms, 0)
	near(t, "the other path", other.Goodput(6*sec, 10*sec), broadband.MaxGoodput(), 0.001)
}

func TestJitterSpreadsTheRoundTrip(t *testing.T) {
	link := broadband
	link.Jitter = 10 * ms
	c := &fixed{segments: 1}
	alone(link, Sender{Controller: c}, time.Minute)
	var rtts []time.Duration
	for _, s := range c.samples[1:] {
		rtts = append(rtts, s.RTT)
	}
	near(t, "lowest", slices.Min(rtts), 41*ms, 0.01)
	near(t, "highest", slices.Max(rtts), 51*ms, 0.01)
}

func TestSeedDecidesTheRun(t *testing.T) {
	run := func(seed uint64, steps ...time.Duration) []time.Duration {
		n := New(seed)
		p := n.AddPath(Link{Rate: 12 * Mbps, RTT: 40 * ms, Buffer: 50 * ms, Loss: 0.001, Jitter: 2 * ms})
		p.AddFlow(Sender{Controller: new(Reno)})
		f := p.AddFlow(Sender{Controller: new(Cubic), Poll: 10 * ms})
		for _, until := range steps {
			n.Run(until)
		}
		return f.deliveries.times
	}
	if !slices.Equal(run(7, 10*sec), run(7, 3*sec, 10*sec)) {
		t.Error("one seed gave two results")
	}
	if slices.Equal(run(7, 10*sec), run(8, 10*sec)) {
		t.Error("two seeds gave one result")
	}
}

func TestBackgroundTrafficQueuesAsTheoryHasIt(t *testing.T) {
	n := New(1)
	p := n.AddPath(broadband)
	p.AddBackground(broadband.Rate / 4)
	f := p.AddFlow(Sender{Controller: &fixed{segments: 100}, Start: time.Minute})
	n.Run(90 * sec)
	// In an M/D/1 queue the share of packets that wait is the load.
	if idle, busy := p.QueueDelay(0, time.Minute, 73), p.QueueDelay(0, time.Minute, 77); idle != 0 || busy == 0 {
		t.Errorf("the 73rd and 77th percentiles wait %v and %v, want only the second to", idle, busy)
	}
	near(t, "what is left", f.Goodput(61*sec, 90*sec), broadband.MaxGoodput()*3/4, 0.02)
}

func TestResolutionKeepsResultsAtItsMultiples(t *testing.T) {
	run := func(resolution time.Duration) *Flow {
		n := New(1)
		n.Resolution = resolution
		f := n.AddPath(broadband).AddFlow(Sender{Controller: new(Cubic), Size: 10 << 20})
		n.Run(10 * sec)
		return f
	}
	exact, coarse := run(0), run(sec)
	for at := time.Duration(0); at <= 10*sec; at += sec {
		near(t, "delivered", coarse.Delivered(at), exact.Delivered(at), 0)
		near(t, "window", coarse.Window(at), exact.Window(at), 0)
	}
	want, _ := exact.Finished()
	if got, ok := coarse.Finished(); !ok || got != want || len(coarse.deliveries.times) > 10 {
		t.Errorf("finished at %v with %d records, want %v and at most 10", got, len(coarse.deliveries.times), want)
	}
}

func TestNonsensePanics(t *testing.T) {
	p, f := alone(broadband, Sender{Controller: new(Reno)}, sec)
	for name, call := range map[string]func(){
		"no rate":        func() { New(1).AddPath(Link{}) },
		"loss above one": func() { p.Change(2*sec, Link{Rate: Mbps, Loss: 5}) },
		"no controller":  func() { p.AddFlow(Sender{Start: 2 * sec}) },
		"in the past":    func() { p.AddFlow(Sender{Controller: new(Reno)}) },
		"not yet run":    func() { f.Goodput(0, 2*sec) },
		"no interval":    func() { p.QueueDelay(sec, sec, 50) },
	} {
		t.Run(name, func(t *testing.T) {
			defer func() {
				if _, ours := recover().(string); !ours {
					t.Error("no panic with an explanation")
				}
			}()
			call()
		})
	}
}

func BenchmarkMinuteAt20Mbps(b *testing.B) {
	for b.Loop() {
		alone(Link{Rate: 20 * Mbps, RTT: 40 * ms, Buffer: 200 * ms}, Sender{Controller: new(Cubic)}, time.Minute)
	}
}
