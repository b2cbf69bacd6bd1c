// Package sweep runs a scavenger over many random links in the simulator, to
// find the links on which it does worst.
package sweep

import (
	"fmt"
	"math"
	"math/rand/v2"
	"time"

	"github.com/neat-go/neat/internal/netem/bottleneck"
	"github.com/neat-go/neat/internal/sim"
)

// A Kind is a family of links.
type Kind string

// The kinds. Those of managed queues are named after their discipline.
const (
	Clean Kind = "clean"
	Radio Kind = "radio"
	LTE   Kind = "lte"
)

// Kinds lists them all.
var Kinds = []Kind{Clean, Radio, LTE, Kind(bottleneck.CoDel), Kind(bottleneck.PIE), Kind(bottleneck.FQCoDel), Kind(bottleneck.Policer)}

// A Link is one of the sweep's.
type Link struct {
	sim.Link
	Kind Kind
	// Seed is for the network that it is put in.
	Seed uint64
}

// Links returns n links, of each kind in turn: 3 to 100 Mbit/s, with an RTT of 8 to 150 ms
// and 30 to 500 ms of buffer. A third are slower on the way back, and a quarter of the
// managed queues are behind a radio. A larger n only adds to the list.
func Links(seed uint64, n int) []Link {
	random := rand.New(rand.NewPCG(seed, 0)) //nolint:gosec // Runs must be repeatable.
	// Whole numbers, spread evenly over the logarithm.
	between := func(low, high float64) float64 { return math.Round(low * math.Pow(high/low, random.Float64())) }
	millis := func(low, high float64) time.Duration { return time.Duration(between(low, high)) * time.Millisecond }
	links := make([]Link, n)
	for i := range links {
		l := Link{Kind: Kinds[i%len(Kinds)], Seed: random.Uint64()}
		l.Rate, l.RTT, l.Buffer, l.Jitter = sim.Rate(between(3, 100))*sim.Mbps, millis(8, 150), millis(30, 500), time.Millisecond/2
		if random.IntN(3) == 0 {
			l.ReverseRate = sim.Rate(math.Ceil(float64(l.Rate/sim.Mbps)/between(2, 10))) * sim.Mbps
		}
		switch l.Kind {
		case Clean:
		case Radio:
			l.Bursts = millis(2, 15)
		case LTE:
			l.RTT, l.Buffer, l.Trace = millis(30, 100), millis(150, 500), bottleneck.SyntheticTrace(l.Seed, float64(l.Rate))
		default:
			l.Queue = bottleneck.Discipline(l.Kind)
			l.ECN = random.IntN(3) == 0 && l.Queue != bottleneck.Policer
			if random.IntN(4) == 0 {
				l.Bursts = millis(2, 8)
			}
		}
		links[i] = l
	}
	return links
}

// String gives the link as the lab reads it.
func (l Link) String() string {
	s := fmt.Sprintf("%g/%d/%d", float64(l.Rate/sim.Mbps), l.RTT.Milliseconds(), l.Buffer.Milliseconds())
	if l.Queue != bottleneck.DropTail {
		s += ",queue=" + string(l.Queue)
	}
	if l.ECN {
		s += ",ecn"
	}
	if l.Bursts > 0 {
		s += fmt.Sprint(",bursts=", l.Bursts.Milliseconds())
	}
	if l.Trace != nil {
		s += ",trace=synthetic"
	}
	if l.ReverseRate > 0 {
		s += fmt.Sprintf(",up=%g", float64(l.ReverseRate/sim.Mbps))
	}
	return s
}
