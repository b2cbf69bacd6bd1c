package ccc

import "time"

// maxEdges bounds the window edges that are kept while a sender has stopped.
const maxEdges = 64

// An edgeTimer measures the RTT at a receiver without TCP timestamps. Data beyond the edge of
// the offered window cannot arrive sooner than one round trip after the offer, and arrives
// just then if the window limits the sender. If something else limits the sender, the estimate
// is too high, and the controller shrinks the window until the window is the limit. The zero
// value is ready for use.
type edgeTimer struct {
	edges []mark // offers, oldest first
	last  mark   // what had been received at the last observation
}

type mark struct {
	at     time.Duration
	offset Bytes
}

// observe takes the bytes received so far and the window now on offer. It
// returns an RTT, or zero. While the window shrinks the sender pauses, which
// would count as delay (RFC 9840 section 4.2.1), so that offer is not timed.
func (t *edgeTimer) observe(at time.Duration, received, offered Bytes, shrinking bool) (rtt time.Duration) {
	for len(t.edges) > 0 && received > t.edges[0].offset {
		edge := t.edges[0]
		t.edges = t.edges[1:]
		share := float64(edge.offset-t.last.offset) / float64(received-t.last.offset)
		rtt = t.last.at + time.Duration(share*float64(at-t.last.at)) - edge.at
	}
	// Only the first time that an edge is on offer counts.
	moved := len(t.edges) == 0 || received+offered > t.edges[len(t.edges)-1].offset
	if moved && !shrinking && received > t.last.offset && len(t.edges) < maxEdges {
		t.edges = append(t.edges, mark{at, received + offered})
	}
	t.last = mark{at, received}
	return rtt
}
