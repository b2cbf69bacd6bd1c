package cubic_test

import (
	"math"
	"testing"
	"time"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/ccc/internal/cubic"
)

const (
	segment = 1000
	rtt     = 100 * time.Millisecond
)

// A path delivers the window, or limit, in each round trip.
type path struct {
	*cubic.Cubic
	now   time.Duration
	limit ccc.Bytes
}

// run loses one in every so many segments, and returns the mean window in segments.
func (p *path) run(d time.Duration, segmentsPerLoss float64) float64 {
	var sent, sinceLoss float64
	p.Update(ccc.Sample{At: p.now, MinRTT: rtt, Segment: segment})
	for end := p.now + d; p.now < end; {
		p.now += rtt / 4
		s := ccc.Sample{At: p.now, RTT: rtt, Segment: segment, Delivered: min(p.Window(), p.limit) / 4}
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
	if got := p.Update(ccc.Sample{At: p.now, Segment: segment, Lost: true}); got > used*8/10 {
		t.Errorf("a loss left %d", got)
	}
	if got := p.Update(ccc.Sample{At: p.now + 5*time.Second, Segment: segment}); got != 10*segment {
		t.Errorf("after a pause it has %d", got)
	}
}
