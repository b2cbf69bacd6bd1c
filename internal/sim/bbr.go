package sim

import (
	"cmp"
	"slices"
	"time"

	"github.com/neat-go/neat/ccc"
)

// The constants of BBR's first version, which Linux has.
const (
	bbrStartupGain  = 2.885
	bbrWindowGain   = 2
	bbrGrowth       = 1.25 // of the rate in a round trip, while the pipe is not full
	bbrFullRounds   = 3
	bbrMinRTTLasts  = 10 * time.Second
	bbrProbeRTTTime = 200 * time.Millisecond
	bbrMinWindow    = 4 * Segment
)

var bbrCycle = [...]float64{1.25, 0.75, 1, 1, 1, 1, 1, 1}

// BBR is the first version of "BBR: Congestion-Based Congestion Control" by Cardwell and
// others, to compete with in tests. It leaves out the detection of policers and the
// allowance for bunched ACKs. The zero value is ready for one flow.
type BBR struct {
	delivered ccc.Bytes
	history   series[ccc.Bytes]
	rates     [10]Rate // the highest of each recent round trip
	round     int
	roundEnds time.Duration

	minRTT, minRTTAt time.Duration
	probeRTTEnds     time.Duration // zero except in the ProbeRTT state

	fullRate   Rate
	fullRounds int
	drained    bool
	phase      int
	phaseBegan time.Duration
	window     ccc.Bytes
}

// Update implements [ccc.Controller].
func (b *BBR) Update(s ccc.Sample) ccc.Bytes {
	if b.window == 0 {
		b.minRTT, b.window = cmp.Or(s.MinRTT, time.Millisecond), ccc.Bytes(initialWindow)*Segment
		b.rates[0] = Rate(float64(b.window) * 8 / b.minRTT.Seconds())
	}
	if s.RTT > 0 {
		b.measure(s)
	}
	b.advance(s)
	b.window = max(min(b.window+s.Delivered, b.inFlightAt(max(bbrWindowGain, b.gain()))+3*Segment), bbrMinWindow)
	if b.probeRTTEnds > 0 {
		return bbrMinWindow
	}
	return b.window
}

func (b *BBR) measure(s ccc.Sample) {
	b.delivered += s.Delivered
	b.history.add(s.At, b.delivered)
	if s.At >= b.roundEnds && b.probeRTTEnds == 0 {
		if rate := b.rate(); rate >= bbrGrowth*b.fullRate && b.starting() {
			b.fullRate, b.fullRounds = rate, 0
		} else {
			b.fullRounds++
		}
		b.round, b.roundEnds = (b.round+1)%len(b.rates), s.At+s.RTT
		b.rates[b.round] = 0
	}
	rate := Rate(float64(b.delivered-b.history.latest(s.At-s.RTT)) * 8 / s.RTT.Seconds())
	b.rates[b.round] = max(b.rates[b.round], rate)

	expired := s.At-b.minRTTAt > bbrMinRTTLasts
	if s.RTT < b.minRTT || expired {
		b.minRTT, b.minRTTAt = s.RTT, s.At
	}
	if expired {
		b.probeRTTEnds = s.At + s.RTT + bbrProbeRTTTime
	}
}

func (b *BBR) advance(s ccc.Sample) {
	if b.probeRTTEnds > 0 && s.At >= b.probeRTTEnds {
		b.probeRTTEnds, b.minRTTAt = 0, s.At
	}
	b.drained = b.drained || !b.starting() && s.InFlight <= b.inFlightAt(1)
	over := s.At-b.phaseBegan > b.minRTT
	switch gain := bbrCycle[b.phase]; {
	case gain > 1:
		over = over && (s.Lost || s.InFlight >= b.inFlightAt(gain))
	case gain < 1:
		over = over || s.InFlight <= b.inFlightAt(1)
	}
	if over {
		b.phase, b.phaseBegan = (b.phase+1)%len(bbrCycle), s.At
	}
}

func (b *BBR) starting() bool { return b.fullRounds < bbrFullRounds }
func (b *BBR) rate() Rate     { return slices.Max(b.rates[:]) }

func (b *BBR) inFlightAt(gain float64) ccc.Bytes {
	return ccc.Bytes(gain * float64(b.rate()) / 8 * b.minRTT.Seconds())
}

func (b *BBR) gain() float64 {
	switch {
	case b.starting():
		return bbrStartupGain
	case !b.drained:
		return 1 / bbrStartupGain
	default:
		return bbrCycle[b.phase]
	}
}

func (b *BBR) pacingRate() Rate { return Rate(0.99*b.gain()) * b.rate() }
