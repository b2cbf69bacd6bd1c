package coupled

import (
	"time"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/ccc/internal/tcpconst"
)

// A receiver cannot offer a fraction of a segment. A sender can spread a segment over time,
// but then learns of a new window only after its pause. So if the common window is too small
// for all members, they take turns: some wait, with the smallest window that their datapath
// allows.

const (
	// Members begin to wait when the running members would have less than crowdedWindow each,
	// and resume while that leaves each roomyWindow. Both are in segments.
	crowdedWindow = 2.5
	roomyWindow   = 4

	// However small the window is, one more member resumes after each turn.
	turnRounds = 16
	minTurn    = 2 * time.Second
	// A member that resumes may first wait for its sender's persist timer, or for the end of a
	// pause, and then starts slowly.
	startRounds = 8
	persistTime = 300 * time.Millisecond

	// A waiting member that has had nothing for this long is idle, or stuck.
	maxWait = 3 * time.Second

	// maxTurnsAtOnce bounds the work of one review.
	maxTurnsAtOnce = 4

	waitingWindow ccc.Bytes = 1
)

// A turn says whether a member is waiting or running, and since when.
type turn struct {
	waiting  bool
	since    time.Duration
	starting bool // the member has just resumed
}

// wait counts m as limited. A sender then has nothing in flight for most of the time.
func (m *Member) wait() {
	if m.use.limit(m.use.inFlight); m.use.sends {
		m.use.inFlight = 0
	}
}

// wakeTime returns how long m may stay silent after it has resumed.
func (m *Member) wakeTime() time.Duration {
	if m.use.sends {
		return tcpconst.MaxPause
	}
	return persistTime
}

// takeTurns makes one member wait, or resumes one. It reports whether it did either.
func (b *subgroup) takeTurns(now time.Duration, segment ccc.Bytes) bool {
	var next, last *Member // the member to resume, and the member to wait
	room, running := b.window, 0
	had := func(m *Member) float64 { return float64(now-m.turn.since) / m.priority() }
	for _, m := range b.members {
		t := &m.turn
		t.starting = t.starting && now-t.since < m.wakeTime()+b.rounds(startRounds)
		switch {
		case t.waiting && now-m.use.deliveredAt > max(maxWait, b.rounds(startRounds)):
			*t = turn{since: now}
		case t.waiting:
			room -= min(m.use.inFlight, segment) // anything more is left over from its last turn
			if next == nil || t.since < next.turn.since {
				next = m
			}
		case m.use.limited && !t.starting:
			room -= m.use.inFlight
		default:
			if running++; (m.use.sends && !t.starting || m.use.busy > graceRounds) && (last == nil || had(m) > had(last)) {
				last = m
			}
		}
	}
	switch segments := float64(max(room, b.window/4)) / float64(segment); {
	case last != nil && b.division.busy > 1 && segments < crowdedWindow*float64(running):
		last.turn = turn{waiting: true, since: now}
		last.wait()
	case next != nil && (running == 0 || segments >= roomyWindow*float64(running+1) || now-b.resumedAt >= max(b.rounds(turnRounds), minTurn)):
		next.turn, b.resumedAt = turn{since: now, starting: true}, now
		next.use.forgetOffers()
	default:
		return false
	}
	return true
}
