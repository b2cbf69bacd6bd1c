package pathmanager

import (
	"slices"
	"time"

	"github.com/neat-go/neat/transports/mptcp/internal/pm"
)

const (
	// eagerPatience is the life of a join whose path is expected back. The
	// kernel repeats the SYN after 1 s, so one leaves each second.
	eagerPatience = 2 * time.Second
	// eagerTries are made on any path. More follow, without back-off, only on
	// one that has worked, and while the connection was busy within busyWindow.
	eagerTries = 5
	busyWindow = 30 * time.Second
	firstRetry = 250 * time.Millisecond
	maxRetry   = time.Minute
	// Closing a join has the kernel send all that is unacknowledged again. So one
	// lives for livesPerBacklog times what that takes, but for maxPatience at most:
	// beyond it the kernel's SYNs become rare.
	livesPerBacklog = 8
	maxPatience     = 8 * time.Second
	// proven is the age at which a subflow ends the back-off. A peer that
	// accepts joins only to close them is not asked at full speed.
	proven = 3 * time.Second

	// closeTimeout is the default of net.mptcp.close_timeout.
	closeTimeout = time.Minute

	// slowRTO is the back-off from which a new subflow would find a path's
	// return sooner than TCP.
	slowRTO = 1500 * time.Millisecond
	// A receiver has no timeouts to go by. It suspects a subflow that has been
	// silent for longSilence while others brought two of Linux's bursts.
	longSilence = 1500 * time.Millisecond
	manyBytes   = 128 << 10
)

// An attempt is the state of the joins on one path.
type attempt struct {
	last                time.Time
	refused, unanswered int
	// worked says that a subflow was established, and lasted that one was proven.
	worked, lasted bool
}

// wait is how long after the last join the next is due.
func (a *attempt) wait(pending, busy bool) time.Duration {
	switch {
	case !pending && a.lasted && busy: // a router may answer for a path that is down
		return min(backOff(firstRetry, a.refused), eagerPatience)
	case !pending:
		return backOff(firstRetry, a.refused)
	case a.worked && busy:
		return eagerPatience
	}
	return backOff(eagerPatience, a.unanswered-eagerTries)
}

func backOff(first time.Duration, failures int) time.Duration {
	return min(first<<min(max(failures, 0), 10), maxRetry)
}

// patience is the least life of a join that is under way.
func (c *connection) patience() time.Duration {
	var backlog time.Duration
	for _, s := range c.subflows {
		if s.works() {
			backlog = max(backlog, s.Backlog)
		}
	}
	return livesPerBacklog * min(backlog, maxPatience/livesPerBacklog)
}

// suspect reports whether a subflow's path seems dead. The subflow stays until
// a replacement works, since the peer may take no more joins.
func (c *connection) suspect(s *subflow) bool {
	if s.stranded || s.Timeouts > 0 && s.RTO >= slowRTO {
		return true
	}
	silence := longSilence << min(c.falseAlarms, 8)
	return s.BytesReceived > 0 && !s.flagged && !s.PeerBackup && s.missed >= manyBytes && min(s.SinceReceived, s.SinceACK) >= silence
}

// hopeless reports whether a connection has had no subflow for as long as Linux
// would wait. Each join starts that wait anew, so a peer that refuses them all
// would keep the program waiting for ever.
func (c *connection) hopeless(now time.Time) bool {
	switch {
	case c.has(func(s *subflow) bool { return s.Established && now.Sub(s.born) >= proven }):
		c.bereft = time.Time{}
	case c.has(func(s *subflow) bool { return s.Established }): // a join looks so until it is refused
		return false
	case c.bereft.IsZero():
		c.bereft = now
	}
	return !c.bereft.IsZero() && now.Sub(c.bereft) >= closeTimeout
}

// served reports whether a path has a subflow that needs no replacement.
func (c *connection) served(p path) bool {
	return c.has(func(s *subflow) bool { return s.path() == p && s.Established && !c.suspect(s) })
}

func (m *Manager) join(c *connection, r route, now time.Time) {
	a := c.attempts[r.path]
	if a == nil {
		a = new(attempt)
		c.attempts[r.path] = a
	}
	if c.served(r.path) {
		if a.worked = true; now.Sub(a.last) >= proven {
			*a = attempt{worked: true, lasted: true}
		}
		return
	}
	m.survey.wanted = true
	if !a.last.IsZero() {
		// Only a survey tells of a join that is under way.
		pending := slices.IndexFunc(c.subflows, func(s *subflow) bool { return s.path() == r.path && !s.Established })
		busy := c.has(func(s *subflow) bool { return s.Established && min(s.SinceSent, s.SinceReceived) < busyWindow })
		if m.survey.began.Before(a.last) || now.Sub(a.last) < a.wait(pending >= 0, busy) || pending >= 0 && now.Sub(a.last) < c.patience() {
			return
		}
		if pending >= 0 {
			a.unanswered++
			m.destroy(c, c.subflows[pending])
		} else {
			a.refused++
		}
	}
	a.last = now
	m.report(c, "open a subflow", m.kernel.Join(c.token, c.local(r), pm.Address{AddrPort: r.remote, ID: r.remoteID}))
}
