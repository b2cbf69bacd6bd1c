package lbe

import (
	"fmt"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/internal/sim"
	"github.com/neat-go/neat/internal/testtool/seeded"
)

func TestMain(m *testing.M) {
	seeded.Properties()
	m.Run()
}

const ms = time.Millisecond

func link(mbps sim.Rate, rtt, buffer time.Duration) sim.Link {
	return sim.Link{Rate: mbps * sim.Mbps, RTT: rtt, Buffer: buffer, Jitter: ms / 2}
}

// eachCase runs test on several links, sampled for each ACK and by polling.
func eachCase(t *testing.T, test func(t *testing.T, l sim.Link, poll time.Duration)) {
	t.Helper()
	for _, l := range []sim.Link{link(20, 40*ms, 200*ms), link(20, 20*ms, 500*ms), link(8, 100*ms, 400*ms), link(100, 10*ms, 100*ms)} {
		for _, poll := range []time.Duration{0, l.RTT / 4} {
			t.Run(fmt.Sprintf("%v,%v,poll=%v", l.Rate, l.RTT, poll), func(t *testing.T) { test(t, l, poll) })
		}
	}
}

func TestFillsAnIdleLinkWithinItsTarget(t *testing.T) {
	eachCase(t, func(t *testing.T, l sim.Link, poll time.Duration) {
		n := sim.New(1)
		path := n.AddPath(l)
		flow := path.AddFlow(sim.Sender{Controller: defaultLEDBATPlusPlus(), Poll: poll})
		n.Run(time.Minute)
		if share := flow.Goodput(0, time.Minute) / l.MaxGoodput(); share < 0.85 {
			t.Errorf("used %.2f of the link", float64(share))
		}
		target := min(60*ms, l.RTT)
		if queue := path.QueueDelay(0, time.Minute, 50); queue > target || queue < target/2 {
			t.Errorf("median queue %v, want a little under %v", queue, target)
		}
	})
}

func TestGivesWayAndComesBack(t *testing.T) {
	for name, rival := range map[string]func() ccc.Controller{
		"cubic": func() ccc.Controller { return new(sim.Cubic) },
		"reno":  func() ccc.Controller { return new(sim.Reno) },
	} {
		t.Run(name, func(t *testing.T) {
			eachCase(t, func(t *testing.T, l sim.Link, poll time.Duration) {
				const joins, leaves, end = 10 * time.Second, 40 * time.Second, 90 * time.Second
				n := sim.New(1)
				path := n.AddPath(l)
				flow := path.AddFlow(sim.Sender{Controller: defaultLEDBATPlusPlus(), Poll: poll})
				path.AddFlow(sim.Sender{Controller: rival(), Start: joins, Stop: leaves})
				n.Run(end)
				if share := flow.Goodput(joins, leaves) / l.MaxGoodput(); share > 0.1 {
					t.Errorf("took %.2f of the link beside the rival", float64(share))
				}
				if share := flow.Goodput(leaves+20*time.Second, end) / l.MaxGoodput(); share < 0.85 {
					t.Errorf("took only %.2f of the link afterwards", float64(share))
				}
			})
		})
	}
}

func TestSlowdownsTakeATenthOfTheTime(t *testing.T) {
	n := sim.New(1)
	flow := n.AddPath(link(20, 40*ms, 200*ms)).AddFlow(sim.Sender{Controller: defaultLEDBATPlusPlus()})
	n.Run(time.Minute)

	type slowdown struct{ began, ended time.Duration }
	var slowdowns []slowdown
	for at := 200 * ms; at < 55*time.Second; at += ms {
		if before := flow.Window(at - ms); flow.Window(at) == 2*sim.Segment && before > 20*sim.Segment {
			began := at
			for flow.Window(at) < before-sim.Segment {
				at += ms
			}
			slowdowns = append(slowdowns, slowdown{began, at})
		}
	}
	if len(slowdowns) < 5 || slowdowns[0].began > time.Second {
		t.Fatalf("slowdowns %v, want one just after slow start and then several", slowdowns)
	}
	for i, s := range slowdowns[:len(slowdowns)-1] {
		if ratio := float64(slowdowns[i+1].began-s.ended) / float64(s.ended-s.began); ratio < 8.8 || ratio > 9.2 {
			t.Errorf("the pause after slowdown %d was %.1f times its length, want 9", i, ratio)
		}
	}
}

// A latecomer takes the first flow's queue for part of the base RTT. Without
// slowdowns it would stack its own on top, and starve the first.
func TestALatecomerFindsTheBaseDelay(t *testing.T) {
	const from, to = time.Minute, 3 * time.Minute
	n, l := sim.New(1), link(20, 40*ms, 400*ms)
	path := n.AddPath(l)
	first := path.AddFlow(sim.Sender{Controller: defaultLEDBATPlusPlus()})
	path.AddFlow(sim.Sender{Controller: defaultLEDBATPlusPlus(), Start: 13 * time.Second})
	n.Run(to)
	if queue, share := path.QueueDelay(from, to, 50), first.Goodput(from, to)/l.MaxGoodput(); queue > l.RTT || share < 0.15 {
		t.Errorf("the median queue is %v, and the first flow has %.2f of the link", queue, float64(share))
	}
}

func TestAnOutdatedBaseDelayExpires(t *testing.T) {
	n := sim.New(1)
	path := n.AddPath(link(4, 20*ms, 200*ms))
	longer := link(4, 80*ms, 200*ms)
	path.Change(10*time.Second, longer)
	flow := path.AddFlow(sim.Sender{Controller: defaultLEDBATPlusPlus()})
	n.Run(12 * time.Minute)
	if share := flow.Goodput(11*time.Minute, 12*time.Minute) / longer.MaxGoodput(); share < 0.85 {
		t.Errorf("used %.2f of the link once the old base delay had aged out", float64(share))
	}
}

func TestAnUnusedWindowDoesNotGrow(t *testing.T) {
	n := sim.New(1)
	flow := n.AddPath(link(100, 40*ms, 200*ms)).AddFlow(sim.Sender{Controller: defaultLEDBATPlusPlus(), Limit: 2 * sim.Mbps})
	n.Run(time.Minute)
	const inUse = 10_000 // bytes: 2 Mbit/s for 40 ms
	if window := flow.Window(time.Minute); window > 5*inUse {
		t.Errorf("the window is %d bytes, with %d in use", window, inUse)
	}
}

func TestGainAndTarget(t *testing.T) {
	for _, want := range []struct {
		base, target time.Duration
		gain         float64
	}{
		{100 * time.Microsecond, 5 * ms, 1.0 / 16},
		{2 * ms, 5 * ms, 1.0 / 5},
		{20 * ms, 20 * ms, 0.5},
		{100 * ms, 60 * ms, 0.5},
		{120 * ms, 60 * ms, 1},
	} {
		c := defaultLEDBATPlusPlus()
		c.Update(ccc.Sample{MinRTT: want.base, Segment: 1000})
		if c.target() != want.target || c.gain() != want.gain {
			t.Errorf("base %v: target %v and gain %v, want %v and %v", want.base, c.target(), c.gain(), want.target, want.gain)
		}
	}
}

func TestLossHalvesOncePerRoundTrip(t *testing.T) {
	c := defaultLEDBATPlusPlus()
	c.window, c.phase, c.slowdownAt = 64_000, avoidance, time.Hour
	for _, step := range []struct {
		at   time.Duration
		want ccc.Bytes
	}{{0, 32_000}, {39 * ms, 32_000}, {41 * ms, 16_000}} {
		if got := c.Update(ccc.Sample{At: step.at, RTT: 40 * ms, Segment: 1000, Lost: true}); got != step.want {
			t.Errorf("after a loss at %v the window is %d, want %d", step.at, got, step.want)
		}
	}
}

// Whatever it is told, it keeps two segments and never outgrows slow start.
func TestWindowStaysInBounds(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		duration := func(label string, most time.Duration) time.Duration {
			return time.Duration(rapid.Int64Range(0, int64(most)).Draw(t, label))
		}
		segment := ccc.Bytes(rapid.IntRange(1, 65_535).Draw(t, "segment"))
		c := defaultLEDBATPlusPlus()
		s := ccc.Sample{Segment: segment}
		window := c.Update(s)
		for range rapid.IntRange(1, 200).Draw(t, "samples") {
			s = ccc.Sample{
				At: s.At + duration("gap", time.Hour), RTT: duration("rtt", 10*time.Second), MinRTT: duration("min", time.Second),
				Delivered: ccc.Bytes(rapid.IntRange(0, 1<<30).Draw(t, "delivered")), Segment: segment, Lost: rapid.Bool().Draw(t, "lost"),
			}
			before := window
			if window = c.Update(s); window < 2*segment || window > before+s.Delivered+1 {
				t.Fatalf("the window went from %d to %d on %+v", before, window, s)
			}
		}
	})
}

func defaultLEDBATPlusPlus() *ledbatPlusPlus {
	p, _ := ledbatPlusPlusAlgorithm.resolve(nil)
	return newLEDBATPlusPlus(p)
}
