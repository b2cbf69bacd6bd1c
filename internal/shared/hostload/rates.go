package hostload

import "time"

// longestGap is the most time over which a rate is taken. Some drivers update
// their counters only every two seconds.
const longestGap = 3 * time.Second

// A Direction is one of an interface's two.
type Direction int

// The directions.
const (
	Sent Direction = iota
	Received
)

// A Load is what an interface has lately carried, in bytes of payload a second.
// The arrays go by Direction.
type Load struct {
	Background, Foreground [2]float64
	// Bulk is the part of Foreground that may fill a queue: what TCP receives, and what it
	// sends while more is waiting. A voice or video call is neither.
	Bulk [2]float64
}

// A class is what tells one socket's traffic from another's.
type class struct {
	// local means that the peer is on the interface's own network.
	local bool
	// marked means the lower-effort DSCP, which background flows have unless policy says otherwise.
	marked bool
	// watched means that this process controls the socket.
	watched bool
	// backlogged means that the socket has data that it cannot send yet.
	backlogged bool
}

// payload is bytes, by Direction.
type payload [2]float64

// A rateMeter turns the counts of one interface into rates.
type rateMeter struct {
	began   time.Time // zero before the first reading
	total   payload   // the interface's count then
	sockets map[class]payload
	// uncounted means that the interface has a background flow whose bytes are unknown.
	uncounted bool

	last, before rates
	ended        time.Time // when the last interval ended
}

// rates are those of one interval, per second.
type rates struct {
	total     payload
	sockets   map[class]payload
	uncounted bool
}

// add counts what a socket has carried since the last reading.
func (m *rateMeter) add(c class, carried payload) {
	if m.sockets == nil {
		m.sockets = make(map[class]payload)
	}
	sum := m.sockets[c]
	m.sockets[c] = payload{sum[Sent] + carried[Sent], sum[Received] + carried[Received]}
}

// read takes the interface's count and ends the interval, unless that count lags behind the
// sockets' counts.
func (m *rateMeter) read(now time.Time, total payload) {
	if elapsed := now.Sub(m.began); elapsed > 0 && elapsed <= longestGap {
		var bySockets float64
		for _, carried := range m.sockets {
			bySockets += carried[Sent] + carried[Received]
		}
		carried := payload{total[Sent] - m.total[Sent], total[Received] - m.total[Received]}
		if carried[Sent]+carried[Received] < bySockets/2 {
			return
		}
		perSecond := func(p payload) payload { return payload{p[Sent] / elapsed.Seconds(), p[Received] / elapsed.Seconds()} }
		m.ended, m.before, m.last = now, m.last, rates{perSecond(carried), m.sockets, m.uncounted}
		for c, carried := range m.sockets {
			m.last.sockets[c] = perSecond(carried)
		}
	}
	m.began, m.total, m.sockets = now, total, nil
}

// load returns the rates as they concern a flow of the given class, or zeros if they are old.
//
// The interface is read a moment after the sockets. Data that arrives in between counts as
// foreground in one interval, and is missing from the next. So load reports the foreground of
// the previous interval, less any shortfall in the latest.
func (m *rateMeter) load(now time.Time, flow class) Load {
	if now.Sub(m.ended) > longestGap {
		return Load{}
	}
	l, before := m.last.load(flow), m.before.load(flow)
	for d, rest := range l.Foreground {
		l.Foreground[d] = max(before.Foreground[d]+min(rest, 0), 0)
	}
	return l
}

// load divides the rates by kind, for a flow of the given class. The foreground may be
// negative.
func (r rates) load(flow class) Load {
	l := Load{Foreground: r.total}
	var counted payload // the foreground that sockets account for
	for c, rate := range r.sockets {
		for d := range rate {
			switch {
			case c.local && !flow.local: // it does not cross the flow's bottleneck
				l.Foreground[d] -= rate[d]
			case c.marked, c.watched && !flow.marked:
				l.Background[d], l.Foreground[d] = l.Background[d]+rate[d], l.Foreground[d]-rate[d]
			default:
				if counted[d] += rate[d]; c.backlogged || Direction(d) == Received {
					l.Bulk[d] += rate[d]
				}
			}
		}
	}
	if r.uncounted { // otherwise background flows of different processes would give way to each other
		for d, all := range l.Foreground {
			l.Background[d], l.Foreground[d] = l.Background[d]+max(all-counted[d], 0), counted[d]
		}
	}
	return l
}
