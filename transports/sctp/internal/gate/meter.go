package gate

import (
	"github.com/neat-go/neat/internal/shared/window"
	"github.com/neat-go/neat/transports/sctp/internal/assoc"
)

// A Meter measures both directions of one flow, for [window.Stream]. It is not safe for
// concurrent use.
type Meter struct {
	association assoc.Controllable
	gate        *Gate
	arrivals    assoc.Arrivals // as of the last poll
	received    int64          // the same
}

// NewMeter starts to measure a flow that has received the given bytes so far.
func NewMeter(association assoc.Controllable, g *Gate, received int64) *Meter {
	g.take()
	return &Meter{association: association, gate: g, arrivals: association.Arrivals(), received: received}
}

// Poll returns the RTTs and the losses since the last call. While the flow receives, Poll also
// asks for the next RTT.
func (m *Meter) Poll(received int64) (send, receive window.Measurement) {
	before := m.arrivals
	m.arrivals = m.association.Arrivals()
	if m.arrivals.Echoes != before.Echoes {
		receive.RTT = m.arrivals.RTT
	}
	if received > m.received {
		// A gap does not say whose data it lacks, but the path is congested for all.
		m.received, receive.Lost = received, m.arrivals.Gaps != before.Gaps
		m.association.Ping()
	} else if received > 0 {
		m.arrivals.Gaps = before.Gaps // the flow may be waiting for that very data
	}
	send = m.gate.take()
	send.MinRTT, receive.MinRTT = m.arrivals.MinRTT, m.arrivals.MinRTT
	return send, receive
}
