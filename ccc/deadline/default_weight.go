package deadline

import (
	"math"
	"time"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/ccc/internal/cubic"
)

// The round trips over which losses are counted, and the weight is averaged.
const (
	lossRounds   = 300
	weightRounds = 20
)

// A weightGauge estimates the ratio of the window that the deadline needs to the window of an
// ordinary flow with the same rate of loss. The ratio is only reported, so it may be rough.
type weightGauge struct {
	value            float64
	at               time.Duration
	segments, losses float64 // decaying sums
}

func (g *weightGauge) add(s ccc.Sample, needed, ceiling ccc.Bytes, rtt time.Duration) {
	if g.segments += float64(s.Delivered) / float64(s.Segment); s.Lost {
		g.losses++
	}
	rounds := float64(s.At-g.at) / float64(rtt)
	if rounds < 1 {
		return
	}
	now := 1.0
	if needed < ceiling {
		now = float64(needed) / max(cubic.Ordinary(g.segments/(g.losses+1), rtt)*float64(s.Segment), float64(ceiling))
	}
	kept := math.Exp(-rounds / lossRounds)
	g.at, g.segments, g.losses = s.At, g.segments*kept, g.losses*kept
	if g.value += (now - g.value) * min(rounds/weightRounds, 1); now == 0 && g.value < 0.01 {
		g.value = 0
	}
}
