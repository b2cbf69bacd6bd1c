package coupled

import (
	"cmp"
	"time"

	"github.com/neat-go/neat/ccc"
)

// A Member is one flow of a [Group]. It is the flow's controller.
type Member struct {
	group  *Group
	joined time.Duration

	// Guarded by the group.
	terms     Terms
	subgroup  *subgroup // nil once the member has left
	final     Status
	begun     bool // the subgroup has had the member's first sample
	segment   ccc.Bytes
	delivered ccc.Bytes
	window    ccc.Bytes
	timedOut  bool   // and has delivered nothing since
	apart     string // why the member was uncoupled, if it was

	siblings            int // other subflows of its connection in its subgroup
	route               *route
	turn                turn
	use                 usage
	lag                 float64 // bytes by which the member is behind its share
	counted             float64 // bytes: its progress when lag was last brought up to date
	counting, accounted bool    // whether counted is valid, and whether it was also valid the time before
	weight              float64 // its priority, corrected for lag

	lowest time.Duration // the lowest RTT of this period
	delay  delayComparison
	loss   lossComparison
	clock  clockOffset
}

var _ ccc.Shared = (*Member)(nil)

// Update implements [ccc.Controller].
func (m *Member) Update(s ccc.Sample) ccc.Bytes {
	g := m.group
	g.mu.Lock()
	defer g.mu.Unlock()
	if m.subgroup == nil {
		return m.window
	}
	s.At, s.Echoed = max(s.At+m.joined, m.use.at), s.Echoed+m.joined
	if !m.begun && m.terms.Host != "" && s.MinRTT > 0 {
		g.place(m, s.At, s.MinRTT)
	}
	g.regroup(s.At)
	if s.RTT > 0 && m.use.hasAccurateRTT(s.Segment) {
		m.lowest = min(cmp.Or(m.lowest, m.use.rtt.value), m.use.rtt.value)
	}
	g.aim(s.At)
	m.segment, m.delivered, g.delivered = s.Segment, m.delivered+s.Delivered, g.delivered+s.Delivered
	m.subgroup.update(m, s)
	return m.grant(s.At)
}

// Window implements [ccc.Shared].
func (m *Member) Window(at time.Duration) ccc.Bytes {
	m.group.mu.Lock()
	defer m.group.mu.Unlock()
	if m.subgroup == nil || !m.begun || m.subgroup.window == 0 {
		return m.window
	}
	now := max(at+m.joined, m.use.at)
	m.subgroup.observe(m, ccc.Sample{At: now, Segment: m.segment})
	return m.grant(now)
}

func (m *Member) grant(now time.Duration) ccc.Bytes {
	var fair ccc.Bytes
	m.window, fair = m.subgroup.share(m, now)
	m.use.offer(m.window, fair)
	return m.window
}

// Set changes the terms, apart from the path, the host and the connection.
func (m *Member) Set(terms Terms) {
	m.group.mu.Lock()
	defer m.group.mu.Unlock()
	before := m.priority()
	terms.Path, terms.Host, terms.Connection, m.group.stale = m.terms.Path, m.terms.Host, m.terms.Connection, true
	if m.terms = terms; m.subgroup != nil && m.priority() != before {
		m.subgroup.reprioritize()
	}
}

// Leave implements [ccc.Shared]. It may be called more than once.
func (m *Member) Leave() {
	m.group.mu.Lock()
	defer m.group.mu.Unlock()
	if m.subgroup != nil {
		m.final = m.status(m.use.at)
		m.group.release(m)
		m.subgroup = nil
	}
}

// reset prepares m for another subgroup.
func (m *Member) reset(apart string) {
	m.apart, m.delay, m.loss, m.clock, m.counting = apart, delayComparison{}, lossComparison{}, clockOffset{}, false
	m.turn.waiting = false
}

func (m *Member) priority() float64 { return cmp.Or(m.terms.Priority, 1) / float64(1+m.siblings) }

func (m *Member) remaining() ccc.Bytes { return max(m.terms.Size-m.terms.Carried-m.delivered, 0) }

// Status is the state of a [Member].
type Status struct {
	// Members counts the flows that it is coupled with, itself included. The other subflows of its
	// connection do not count.
	Members int
	// Apart says why it was uncoupled from the others, if it was.
	Apart string

	// The rest is the outlook of the whole group, if HasDeadline: see package
	// deadline. FinishIn is valid if HasFinish.
	HasDeadline       bool
	Weight            float64
	FinishIn          time.Duration
	HasFinish, AtRisk bool
}

// Status returns the current state, or the last if the member has left.
func (m *Member) Status(now time.Duration) Status {
	m.group.mu.Lock()
	defer m.group.mu.Unlock()
	if m.subgroup == nil {
		return m.final
	}
	return m.status(max(now, m.use.at))
}

func (m *Member) status(now time.Duration) Status {
	s := Status{Members: len(m.subgroup.members) - m.siblings, Apart: m.apart}
	m.group.aim(now)
	m.group.project(&s, m.subgroup, now)
	return s
}
