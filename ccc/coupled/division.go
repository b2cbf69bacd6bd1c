package coupled

import (
	"cmp"
	"math"
	"time"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/ccc/internal/tcpconst"
)

const (
	// The division is reviewed every reviewRounds, or less often in a large group.
	reviewRounds    = 0.25
	reviewPerMember = 20 * time.Microsecond
	// A group of up to promptMembers is also reviewed at each change.
	promptMembers = 128

	// A limited member may double what it uses, or send TCP's initial window.
	limitedGrowth = 2

	// The window that is divided may be usableLead times what the members can use. It is at
	// least pipeLead times what fills the link without a queue, and at least minUsable of the
	// common window.
	usableLead = 1.1
	pipeLead   = 1.25
	minUsable  = 0.5

	// Below pairedWindow segments, the allowance for ACKs shrinks with the window.
	pairedWindow = 4

	// Windows are whole segments, and a loss stalls one member and not the next.
	// So a member that falls behind its share makes that up over repayRounds, with
	// up to maxCorrection more or less than its share.
	repayRounds   = 4
	maxCorrection = 0.5
	// After a change, settleRounds pass before deliveries show the new shares.
	settleRounds = 2
)

// A division is how a subgroup's window is shared out.
type division struct {
	at    time.Duration
	stale bool
	// settled is when deliveries begin to count again. Zero means not yet known.
	settled time.Duration

	unacknowledged ccc.Bytes // of all members
	limited        ccc.Bytes // what the limited members use
	starting       float64   // the sum of the priorities of the limited members that have just resumed
	// usable bounds the total window of the busy members: see [subgroup.usable].
	usable float64
	// The number of busy members, which are those not limited, and the sums over them.
	busy                int
	priorities, weights float64
}

func (b *subgroup) reprioritize() {
	b.division.stale, b.division.settled = true, 0
}

// share returns m's window, and what its priority alone would give it.
func (b *subgroup) share(m *Member, now time.Duration) (window, fair ccc.Bytes) {
	d := &b.division
	if d.stale && len(b.members) <= promptMembers || now-d.at >= max(b.rounds(reviewRounds), time.Duration(len(b.members))*reviewPerMember) {
		b.review(now, m.segment)
	}
	if len(b.members) == 1 && (!m.use.limited || now-m.use.deliveredAt < max(b.rounds(4), absentAfter)) {
		return b.window, b.window
	}
	if m.turn.waiting {
		return waitingWindow, waitingWindow
	}
	available, factor, least := b.busyWindow(), b.rttFactor(m), m.segment
	if m.use.sends {
		least = 1
	}
	if m.use.limited {
		fair = ccc.Bytes(factor * min(available+float64(m.use.inFlight), float64(b.window)) * m.priority() / (d.priorities + max(d.starting, m.priority())))
		return max(min(fair, max(limitedGrowth*m.use.inFlight, tcpconst.InitialWindow*m.segment)), least, 1), fair
	}
	// A peer acknowledges segments in pairs, so about one segment of each window only waits
	// for its ACK. A single flow pays that cost once, and the group should pay no more.
	available = min(available, d.usable)
	part := m.weight / max(d.weights, m.weight)
	window = max(ccc.Bytes(factor*available*part), least, 1)
	if m.use.sends {
		window += ccc.Bytes(float64(min(window/pairedWindow, m.segment)) * (1 - part))
	}
	return window, ccc.Bytes(factor * available * m.priority() / max(d.priorities, m.priority()))
}

// busyWindow returns the window for the busy members. The limited members must not squeeze
// them out when the common window shrinks.
func (b *subgroup) busyWindow() float64 { return float64(max(b.window-b.division.limited, b.window/4)) }

func (b *subgroup) review(now time.Duration, segment ccc.Bytes) {
	d := &b.division
	if b.count(now); b.coordinator != nil {
		segment = b.coordinator.segment
	}
	for range maxTurnsAtOnce {
		if !b.takeTurns(now, segment) {
			break
		}
		b.count(now)
	}
	d.usable = b.usable()
	b.account(now)
	for _, m := range b.members {
		if !m.use.limited {
			d.weights += m.weight
		}
	}
}

// count sums up what the members use.
func (b *subgroup) count(now time.Duration) {
	d := &b.division
	*d = division{at: now, settled: cmp.Or(d.settled, now+b.rounds(settleRounds))}
	for _, m := range b.members {
		if silence := now - m.use.at; silence > absentAfter && silence > max(b.rounds(2), m.use.pause(b.roundTrip(), m.segment)) {
			m.use.limit(0)
			m.use.unacknowledged = 0
		}
		if d.unacknowledged += m.use.unacknowledged; m.use.limited {
			if d.limited += m.use.inFlight; m.turn.starting {
				d.starting += m.priority()
			}
		} else {
			d.busy, d.priorities = d.busy+1, d.priorities+m.priority()
		}
	}
}

// usable returns the most that can be divided by priority. A server may send less than is
// offered: BBR keeps to twice its share of the empty path, and Cubic takes long to grow.
// Members of lower priority would then fill the queue and take the rest. That gains the group
// little, so they are held in proportion to what the members of higher priority really use.
func (b *subgroup) usable() float64 {
	usable, lowest, rate := math.Inf(1), math.Inf(1), 0.0
	for _, m := range b.members {
		if !m.use.limited {
			lowest, rate = min(lowest, m.priority()), rate+m.use.rate
		}
	}
	for _, m := range b.members {
		if u := &m.use; !u.limited && !u.sends && u.grace == 0 && m.priority() > lowest && b.queued() {
			usable = min(usable, usableLead*float64(u.inFlight+m.segment)*b.division.priorities/m.priority())
		}
	}
	return max(usable, pipeLead*rate*b.base.Seconds(), minUsable*b.busyWindow())
}

// account brings each member's lag and weight up to date.
func (b *subgroup) account(now time.Duration) {
	var delivered, lag, priorities, inFlight float64
	for _, m := range b.members {
		counts := m.use.busy > settleRounds && now >= b.division.settled
		progress := float64(m.delivered) + m.use.unreported(now)
		if counts && m.counting {
			m.lag -= progress - m.counted
			delivered, priorities = delivered+progress-m.counted, priorities+m.priority()
			lag, inFlight = lag+m.lag+progress-m.counted, inFlight+float64(m.use.inFlight)
		} else {
			m.lag = 0
		}
		m.weight, m.counted = m.priority(), progress
		m.accounted, m.counting = counts && m.counting, counts
	}
	for _, m := range b.members {
		if !m.accounted {
			continue
		}
		// Taking the sum of the lags off keeps it at zero when a member drops out.
		part := m.priority() / priorities
		repayable := repayRounds * max(part*inFlight, 2*float64(m.segment))
		m.lag = min(max(m.lag+part*(delivered-lag), -maxCorrection*repayable), maxCorrection*repayable)
		m.weight *= 1 + m.lag/repayable
	}
}
