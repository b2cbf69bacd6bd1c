package lbe

import (
	"math"
	"slices"
	"time"

	"github.com/neat-go/neat/ccc"
)

// oneWayTimeout is how long samples may lack a one-way delay before the RTT is used again.
const oneWayTimeout = time.Second

// A delayMeter gives the one-way delay where samples have it, and the RTT where they do not.
// The first one-way delays come late, when the flow may have built a queue that would be
// mistaken for the base delay. So they are shifted to continue from the RTT, and the base that
// the RTT has shown stays valid.
type delayMeter struct {
	shift    time.Duration
	shifted  bool
	oneWayAt time.Duration
	rtt      time.Duration
}

func (m *delayMeter) read(s ccc.Sample) (delay time.Duration, ok bool) {
	m.rtt = lowestKnown(m.rtt, s.MinRTT)
	if s.RTT > 0 {
		m.rtt = s.RTT
	}
	if s.HasOneWay && (m.shifted || m.rtt > 0) {
		if !m.shifted {
			m.shift, m.shifted = m.rtt-s.OneWay, true
		}
		m.oneWayAt = s.At
		return s.OneWay + m.shift, true
	}
	return s.RTT, s.RTT > 0 && (!m.shifted || s.At-m.oneWayAt > oneWayTimeout)
}

// A delayHistory knows the extremes of a delay, which may be negative. Its base is the lowest
// of the last ten minutes (RFC 6817), so that the base follows a change to a longer route. The
// zero value has seen nothing.
type delayHistory struct {
	base time.Duration
	// spread is how far above the base the delay has ever been. It does not expire, because a
	// flow that keeps the delay below a fraction of the spread would never measure it again.
	spread time.Duration

	known  bool
	lowest [baseHistory]time.Duration // for each minute
	minute int
}

func (h *delayHistory) add(at, delay time.Duration) {
	now := int(at / time.Minute)
	if !h.known {
		h.known, h.base, h.minute = true, delay, now-baseHistory
	}
	if delay < h.base {
		h.base, h.spread = delay, h.spread+h.base-delay
	}
	aged := h.minute < now
	for h.minute = max(h.minute, now-baseHistory); h.minute < now; {
		h.minute++
		h.lowest[(h.minute+baseHistory)%baseHistory] = math.MaxInt64
	}
	h.lowest[now%baseHistory] = min(h.lowest[now%baseHistory], delay)
	if aged {
		h.base = slices.Min(h.lowest[:])
	}
	h.spread = max(h.spread, delay-h.base)
}

// addRTT adds the round-trip times that s has.
func (h *delayHistory) addRTT(s ccc.Sample) {
	for _, rtt := range [...]time.Duration{s.MinRTT, s.RTT} {
		if rtt > 0 {
			h.add(s.At, rtt)
		}
	}
}

// oneWayDelays is the history of what a delayMeter reads.
type oneWayDelays struct {
	delayHistory
	meter delayMeter
}

func (d *oneWayDelays) measure(s ccc.Sample) (delay time.Duration, ok bool) {
	if s.MinRTT > 0 && !d.meter.shifted {
		d.add(s.At, s.MinRTT)
	}
	if delay, ok = d.meter.read(s); ok {
		d.add(s.At, delay)
	}
	return delay, ok
}
