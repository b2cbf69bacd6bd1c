package deadline

import (
	"cmp"
	"time"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/ccc/internal/tcpconst"
)

const (
	// A gap of shortestStall or more between samples is not counted as part of a period.
	shortestStall = time.Second
	// baseLifetime is the shortest time for which a low RTT counts as the base RTT.
	baseLifetime = 10 * time.Minute
	// lossMemory is about how many congestion events make the mean.
	lossMemory = 4

	// A window is in use if this share of it is, apart from a few segments that
	// rounding and delayed ACKs cost.
	usedShare     = 0.8
	spareSegments = 2
)

// A meter measures the path for a dalbe. The zero value is ready for use.
type meter struct {
	segment float64       // bytes
	rtt     time.Duration // smoothed over about a round trip
	base    time.Duration
	lowest  [2]time.Duration // in this baseLifetime and the one before
	last    time.Duration

	// What the latest sample was.
	resumed   bool // the first after a stall
	congested bool // the first with a loss in its round trip

	recoveredAt time.Duration
	losses      lossHistory
	period      period
}

// add takes a sample. It clears the sample's RTT if that may only measure a stall.
func (m *meter) add(s *ccc.Sample, window ccc.Bytes) {
	elapsed := s.At - m.last
	// Two long gaps in a row mean a slow path, and not a stall.
	if m.resumed = !m.resumed && elapsed > max(shortestStall, minRounds*m.rtt); m.resumed {
		s.RTT, elapsed = 0, 0
		m.beginPeriod()
	}
	m.updateRTT(*s, elapsed)
	m.last, m.segment = s.At, float64(s.Segment)

	m.losses.open.add(float64(s.Delivered)/m.segment, elapsed.Seconds())
	if m.congested = s.Lost && s.At >= m.recoveredAt; m.congested {
		m.recoveredAt = s.At + m.rtt
		m.losses.close()
	}
	if m.resumed {
		return
	}
	p := &m.period
	p.length += elapsed
	p.delivered += float64(s.Delivered)
	p.allowed += (float64(window) - spareSegments*m.segment) * float64(elapsed) / float64(m.rtt)
	p.rttSum += m.rtt.Seconds() * elapsed.Seconds()
	if s.Drained {
		p.drained += elapsed
	}
}

func (m *meter) updateRTT(s ccc.Sample, elapsed time.Duration) {
	if s.At/baseLifetime != m.last/baseLifetime {
		m.lowest = [2]time.Duration{0, cmp.Or(m.lowest[0], m.lowest[1])}
	}
	m.lowest[0] = lower(lower(m.lowest[0], s.RTT), s.MinRTT)
	m.base = lower(m.lowest[0], m.lowest[1])
	m.rtt = cmp.Or(m.rtt, m.base, tcpconst.AssumedRTT)
	if s.RTT > 0 {
		m.rtt += time.Duration(min(float64(elapsed)/float64(m.rtt), 0.5) * float64(s.RTT-m.rtt))
	}
}

func (m *meter) beginPeriod() { m.period = period{} }

// lower takes zero for unknown.
func lower(a, b time.Duration) time.Duration {
	if a == 0 || b > 0 && b < a {
		return b
	}
	return a
}

// A period is what has happened since the weight was set.
type period struct {
	length, drained    time.Duration
	delivered, allowed float64 // bytes
	rttSum             float64 // seconds, times the seconds that each lasted
}

// rate is in bytes per second.
func (p *period) rate() float64 { return p.delivered / p.length.Seconds() }

// rtt is the mean, in seconds.
func (p *period) rtt() float64 { return p.rttSum / p.length.Seconds() }

// usedWindow reports that the window set the rate, and not the application.
func (p *period) usedWindow() bool {
	return p.delivered >= usedShare*p.allowed && p.drained < p.length/2
}

// An interval is a part of a transfer, without its stalls.
type interval struct{ segments, seconds float64 }

func (s *interval) add(segments, seconds float64) {
	s.segments, s.seconds = s.segments+segments, s.seconds+seconds
}

// A lossHistory knows how far apart the real congestion events are. One period has
// too few to tell.
type lossHistory struct {
	open   interval // since the last event
	closed interval // a decaying sum
	events float64  // likewise
}

func (h *lossHistory) close() {
	const kept = 1 - 1.0/lossMemory
	h.open.add(kept*h.closed.segments, kept*h.closed.seconds)
	h.closed, h.open, h.events = h.open, interval{}, kept*h.events+1
}

// price is P[loss], in events for each segment.
func (h *lossHistory) price() float64 {
	return min(h.events/max(h.closed.segments, 1), (h.events+1)/max(h.closed.segments+h.open.segments, 1))
}

// quietFor reports that so many mean intervals have passed without an event.
func (h *lossHistory) quietFor(intervals float64) bool {
	return h.open.seconds*h.events >= intervals*h.closed.seconds
}
