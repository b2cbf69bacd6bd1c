package lbe

import (
	"cmp"
	"math"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/internal/sim"
)

// eachPublished runs test for each published algorithm on each datapath that it accepts.
func eachPublished(t *testing.T, test func(t *testing.T, name string, d simulatedDatapath)) {
	t.Helper()
	for _, name := range Names()[1:] {
		for _, d := range simulatedDatapaths {
			if choice, err := New(name, nil, d.signals); err == nil && choice.Name == name {
				t.Run(name+"/"+d.name, func(t *testing.T) { test(t, name, d) })
			}
		}
	}
}

func TestEachUsesAnIdleLinkAndLeavesRoomForARival(t *testing.T) {
	const joins, leaves, end = 20 * time.Second, 40 * time.Second, 60 * time.Second
	eachPublished(t, func(t *testing.T, name string, d simulatedDatapath) {
		b := newBottleneck(t, link(4, 40*ms, 300*ms))
		f := b.start(0, d, name, repeatable(name))
		b.AddFlow(sim.Sender{Controller: new(sim.Cubic), Start: joins, Stop: leaves})
		b.Run(end)
		// Two see changes of delay, and not a queue that stands. Vulture has filled the buffer
		// by then, and a Cubic flow is slow to gain on that.
		most := cmp.Or(map[string]float64{"cdg": 0.5, "vulture": 0.65}[name], 0.2)
		wantBetween(t, "the share alone", b.share(f, joins/2, joins), 0.7, 1.01)
		wantBetween(t, "the share beside Cubic", b.share(f, joins+10*time.Second, leaves), 0, most)
		wantBetween(t, "the share afterwards", b.share(f, leaves+10*time.Second, end), 0.7, 1.01)
	})
}

func TestNoneGrowsAWindowThatIsNotUsed(t *testing.T) {
	eachPublished(t, func(t *testing.T, name string, d simulatedDatapath) {
		b := newBottleneck(t, link(100, 40*ms, 200*ms))
		s := d.sender(mustNew(t, name, repeatable(name), d.signals), b.link)
		s.Limit = sim.Mbps // 3.5 segments in a round trip
		f := b.AddFlow(s)
		b.Run(30 * time.Second)
		wantBetween(t, "the window", f.Window(30*time.Second), 2*sim.Segment, 20*sim.Segment)
		wantBetween(t, "the goodput", f.Goodput(10*time.Second, 30*time.Second), 0.7*sim.Mbps, 1.01*sim.Mbps)
	})
}

// The controller's clock jumps by an hour, and a receiver times the silence.
func TestEachGoesOnAfterALongSilence(t *testing.T) {
	eachPublished(t, func(t *testing.T, name string, d simulatedDatapath) {
		const pause, end = 15 * time.Second, 30 * time.Second
		c, resumed := mustNew(t, name, repeatable(name), d.signals), false
		b := newBottleneck(t, link(4, 40*ms, 300*ms))
		f := b.AddFlow(d.sender(controllerFunc(func(s ccc.Sample) ccc.Bytes {
			if s.At > pause {
				s.At, s.PeerClock = s.At+time.Hour, s.PeerClock+time.Hour
				if !resumed && d.signals.Receiver {
					s.RTT += time.Hour
				} else {
					s.Echoed += time.Hour
				}
				resumed = true
			}
			return c.Update(s)
		}), b.link))
		b.Run(end)
		wantBetween(t, "the share", b.share(f, pause+5*time.Second, end), 0.7, 1.01)
	})
}

func TestEachWindowStaysInBounds(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		signals := rapid.Make[ccc.Signals]().Draw(t, "signals")
		samples := anySamples(t)
		for _, name := range Names() {
			params := repeatable(name)
			if p := rapid.SampledFrom(Parameters(name)).Draw(t, "parameter"); p.Name != "seed" {
				params = Params{p.Name: rapid.SampledFrom([]float64{p.Default, p.Min, p.Max}).Draw(t, "value")}
				if name == "cdg" {
					params["seed"] = 1
				}
			}
			c, err := New(name, params, signals)
			if err != nil {
				continue
			}
			var delivered, largest ccc.Bytes
			for i, s := range samples {
				delivered, largest = delivered+s.Delivered, max(largest, s.Segment)
				least := 2*s.Segment - 1
				if name == "nice" && signals.SubSegment {
					least = 1
				} else if c.Name == Default {
					least = s.Segment
				}
				if window := c.Update(s); window < least || window > delivered+ccc.Bytes(10+i)*largest {
					t.Fatalf("%s has a window of %d after sample %d, %+v", name, window, i, s)
				}
			}
		}
	})
}

func anySamples(t *rapid.T) []ccc.Sample {
	between := func(label string, least, most time.Duration) time.Duration {
		return time.Duration(rapid.Int64Range(int64(least), int64(most)).Draw(t, label))
	}
	segments := rapid.SliceOfN(rapid.Int64Range(1, math.MaxUint16), 1, 2).Draw(t, "segments")
	samples := []ccc.Sample{{Segment: ccc.Bytes(segments[0]), MinRTT: between("handshake", 0, time.Second)}}
	for i := range rapid.IntRange(1, 200).Draw(t, "samples") {
		at, trouble := samples[i].At+between("gap", 0, time.Hour), rapid.IntRange(0, 20).Draw(t, "trouble")
		samples = append(samples, ccc.Sample{
			At: at, RTT: between("rtt", 0, 10*time.Second), MinRTT: between("min", 0, time.Second),
			Delivered: ccc.Bytes(rapid.IntRange(0, 1<<30).Draw(t, "delivered")), InFlight: ccc.Bytes(rapid.IntRange(0, 1<<30).Draw(t, "in flight")),
			Segment: ccc.Bytes(rapid.SampledFrom(segments).Draw(t, "segment")),
			Lost:    trouble >= 18, Marked: trouble == 19, TimedOut: trouble == 20,
			HasOneWay: rapid.Bool().Draw(t, "stamped"), OneWay: between("one way", -time.Hour, time.Hour),
			PeerClock: between("peer", -time.Hour, time.Hour), Echoed: at - between("echo", -time.Second, time.Hour),
		})
	}
	return samples
}

func TestEachForgetsAnOutdatedBaseDelay(t *testing.T) {
	for _, name := range []string{"ledbat", "apple-ledbat", "vegas", "nice", "lp", "westwood-lp", "cdg", "yield"} {
		b := newBottleneck(t, link(1, 20*ms, 400*ms))
		b.Change(10*time.Second, link(1, 250*ms, 400*ms))
		f := b.start(0, eachACK, name, repeatable(name))
		b.Run(12 * time.Minute)
		wantBetween(t, name+"'s share", b.share(f, 11*time.Minute, 12*time.Minute), 0.6, 1.01)
	}
}

func TestOneWayDelayIgnoresAQueueOnTheWayBack(t *testing.T) {
	for _, name := range []string{"ledbat", "apple-ledbat", "lp", "yield"} {
		share := func(d simulatedDatapath) float64 {
			b := newBottleneck(t, link(4, 40*ms, 300*ms))
			jammed := b.link
			jammed.ReverseQueue = 150 * ms
			b.Change(10*time.Second, jammed)
			f := b.start(0, d, name, nil)
			b.Run(time.Minute)
			return b.share(f, 40*time.Second, time.Minute)
		}
		wantBetween(t, name+"'s share with timestamps", share(eachACK), 0.6, 1.01)
		wantBetween(t, name+"'s share without", share(simulatedDatapath{signals: sendSignals}), 0, 0.1)
	}
}
