package sim

import (
	"slices"
	"testing"
	"time"

	"github.com/neat-go/neat/ccc"
)

func TestOneWayDelayLeavesOutTheWayBack(t *testing.T) {
	link := broadband
	link.ReverseQueue = 30 * ms
	clock := Clock{Tick: 4 * ms, Offset: time.Hour, KnownAfter: sec}
	sending, receiving := &fixed{segments: 100}, &fixed{segments: 100}
	alone(link, Sender{Controller: sending, Clock: clock}, 2*sec)
	alone(link, Sender{Controller: &fixed{segments: 200}, Receiver: receiving, Clock: clock}, 2*sec)
	for offset, c := range map[time.Duration]*fixed{time.Hour: sending, -time.Hour: receiving} {
		for _, s := range c.samples {
			if s.HasOneWay != (s.At >= sec) {
				t.Fatalf("sample %+v", s)
			}
			// Of a round trip of 100 ms, the way back takes 20 + 30.
			if s.HasOneWay && (s.RTT != 100*ms || s.Echoed != s.At-s.RTT || s.PeerClock%clock.Tick != 0 || (s.OneWay-offset-50*ms).Abs() >= clock.Tick) {
				t.Fatalf("sample %+v", s)
			}
		}
	}
	near(t, "in flight after an ACK", sending.samples[len(sending.samples)-1].InFlight, 99*Segment, 0)
}

func TestBatchesHoldTheSameSamples(t *testing.T) {
	prompt, late := &fixed{segments: 20}, &fixed{segments: 20}
	alone(broadband, Sender{Controller: prompt}, sec+4*ms)
	alone(broadband, Sender{Controller: late, Batch: 5 * ms}, sec+4*ms)
	if n := len(late.samples); n >= len(prompt.samples) || n < len(prompt.samples)-5 || !slices.Equal(late.samples, prompt.samples[:n]) {
		t.Errorf("%d samples in batches are not all but the last few of %d", n, len(prompt.samples))
	}
}

type quarterSegment struct{}

func (quarterSegment) Update(s ccc.Sample) ccc.Bytes { return s.Segment / 4 }

func TestAWindowBelowOneSegment(t *testing.T) {
	_, f := alone(broadband, Sender{Controller: quarterSegment{}, SubSegment: true}, time.Minute)
	near(t, "goodput", f.Goodput(0, time.Minute), Rate(8*Segment)/4/0.041, 0.01)
}

func TestAReceiverLimitsTheSenderAndSeesRetransmissions(t *testing.T) {
	link := broadband
	link.Loss = 0.002
	r := &fixed{segments: 10}
	_, f := alone(link, Sender{Controller: &fixed{segments: 100}, Receiver: r}, time.Minute)
	near(t, "goodput", f.Goodput(0, time.Minute), Rate(10*8*Segment)/0.041, 0.02)
	near(t, "window", f.Window(sec), 10*Segment, 0)
	lost := slices.DeleteFunc(r.samples, func(s ccc.Sample) bool { return !s.Lost })
	near(t, "retransmissions", len(lost), f.Losses(), 0.1) // a retransmission can be lost too
}
