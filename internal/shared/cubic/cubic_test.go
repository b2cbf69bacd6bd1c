package cubic_test

import (
	"math"
	"testing"
	"time"

	"github.com/neat-go/neat/internal/shared/cubic"
)

const (
	segment = 1000
	rtt     = 100 * time.Millisecond
)

// A path delivers the window, or limit, in each round trip.
type path struct {
	*cubic.Cubic
	now   time.Duration
	limit int64
}

// run loses one in every so many segments, and returns the mean window in segments.
func (p *path) run(d time.Duration, segmentsPerLoss float64) float64 {
	var sent, sinceLoss float64
	p.Update(cubic.Sample{At: p.now, MinRTT: rtt, Segment: segment})
	for end := p.now + d; p.now < end; {
		p.now += rtt / 4
		s := cubic.Sample{At: p.now, RTT: rtt, Segment: segment, Delivered: min(p.Window(), p.limit) / 4}
		sent, sinceLoss = sent+float64(s.Delivered)/segment, sinceLoss+float64(s.Delivered)/segment
		if s.Lost = sinceLoss >= segmentsPerLoss; s.Lost {
			sinceLoss = 0
		}
		p.Update(s)
	}
	return sent / float64(d/rtt)
}

// The windows are those of RFC 9438's table 1, for C = 0.4.
func TestItHasTheResponseFunctionOfTheRFC(t *testing.T) {
	for segmentsPerLoss, want := range map[float64]float64{1e3: 38, 1e4: 187, 1e5: 1054} {
		if model := cubic.Ordinary(segmentsPerLoss, rtt); math.Abs(model/want-1) > 0.03 {
			t.Errorf("the model gives %.0f segments for %g, not %.0f", model, segmentsPerLoss, want)
		}
		for _, weight := range []float64{1, 0.5} {
			p := path{Cubic: &cubic.Cubic{Weight: weight}, limit: math.MaxInt32}
			p.run(10*time.Minute, segmentsPerLoss)
			// The table leaves out fast convergence, which costs about a fifth.
			if got := p.run(10*time.Minute, segmentsPerLoss) / weight; got < 0.75*want || got > 1.1*want {
				t.Errorf("at weight %g and %g segments per loss it has %.0f segments per weight, not %.0f", weight, segmentsPerLoss, got, want)
			}
		}
	}
}

func TestAWindowThatIsNotUsedIsNotKept(t *testing.T) {
	const used = 100 * segment
	p := path{Cubic: &cubic.Cubic{}, limit: used}
	if p.run(time.Minute, math.Inf(1)); p.Window() > 4*used {
		t.Errorf("it grew to %d", p.Window())
	}
	if got := p.Update(cubic.Sample{At: p.now, Segment: segment, Lost: true}); got > used*8/10 {
		t.Errorf("a loss left %d", got)
	}
	if got := p.Update(cubic.Sample{At: p.now + 5*time.Second, Segment: segment}); got != 10*segment {
		t.Errorf("after a pause it has %d", got)
	}
}

// The RTT shows the sawtooth of others, and this flow loses in one cycle of three.
func TestItBacksOffAsOftenAsOtherFlows(t *testing.T) {
	const cycle = 5 * time.Second
	backoffs := func(match bool, peak time.Duration) (n int) {
		c := cubic.Cubic{MatchBackoffs: match}
		c.Update(cubic.Sample{MinRTT: rtt, Segment: segment})
		for now := time.Duration(0); now < 21*cycle; now += rtt / 4 {
			top := peak
			if now%(3*cycle) < cycle {
				top = 2 * rtt
			}
			before := c.Window()
			s := cubic.Sample{At: now, RTT: top*7/10 + time.Duration(0.3*float64(top)*float64(now%cycle)/float64(cycle)), Segment: segment, Delivered: min(before, 1000*segment) / 6, Lost: now == cycle-rtt/4 || now > cycle && now%(3*cycle) == cycle-rtt/4}
			if c.Update(s) < before && !s.Lost {
				n++
			}
		}
		return n
	}
	if n := backoffs(true, 2*rtt); n < 8 || n > 14 {
		t.Errorf("it added %d back-offs to its 7 losses in 21 cycles", n)
	}
	if n := backoffs(false, 2*rtt); n != 0 {
		t.Errorf("it added %d back-offs when not asked to", n)
	}
	// Only the falls that follow its own losses begin at a full buffer.
	if n := backoffs(true, 3*rtt/2); n > 7 {
		t.Errorf("it added %d back-offs for falls below a full buffer", n)
	}
}

func TestToleratedLossesOnlySlowTheStart(t *testing.T) {
	for tolerated, grows := range map[int]bool{0: false, 1: true} {
		p := path{Cubic: &cubic.Cubic{ToleratedLosses: tolerated}, limit: math.MaxInt32}
		p.run(rtt, math.Inf(1))
		p.Update(cubic.Sample{At: p.now, Segment: segment, Lost: true})
		if p.run(12*rtt, math.Inf(1)); (p.Window() > 100*segment) != grows {
			t.Errorf("with %d tolerated losses it has %d twelve round trips after a loss", tolerated, p.Window())
		}
		before := p.Window()
		if after := p.Update(cubic.Sample{At: p.now, Segment: segment, Lost: true}); after > before*7/10+1 {
			t.Errorf("with %d tolerated losses the next loss took it from %d to %d", tolerated, before, after)
		}
	}
}

// Each connection has few segments at first, and its delayed ACKs look like a queue.
func TestDelayedACKsDoNotEndTheStartOfManyFlows(t *testing.T) {
	after := func(flows int) int64 {
		c := cubic.Cubic{HyStart: true, Flows: flows}
		c.Update(cubic.Sample{RTT: rtt, Segment: segment})
		for now := rtt / 4; now < 8*rtt; now += rtt / 4 {
			c.Update(cubic.Sample{At: now, RTT: rtt + 40*time.Millisecond, Segment: segment, Delivered: c.Window() / 4})
		}
		return c.Window() / segment
	}
	if one, ten := after(1), after(10); one > 30 || ten < 60 || ten > 90 {
		t.Errorf("the start ended near %d segments for one flow, and %d for ten", one, ten)
	}
}
