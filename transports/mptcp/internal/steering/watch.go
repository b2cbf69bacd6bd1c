package steering

import (
	"slices"
	"time"
)

const (
	// checkInterval is the time between checks of a connection that has data in flight.
	checkInterval = 50 * time.Millisecond
	// slowCheckInterval is for a connection that is stuck, as when the peer does not read.
	slowCheckInterval = 500 * time.Millisecond
	// returnDelay is how long after a write to a longer path the flags go back to the best one.
	// The peer must have them before it answers that write.
	returnDelay = time.Millisecond
	// flagHoldTime is how long the flags stay after a write. Only our own data shows that a
	// path has died, so when we send none we must not keep the peer off the other paths.
	flagHoldTime = 600 * time.Millisecond
	// dropAfter is how long a subflow must be silent, at least, before it is dropped. By then
	// a tail-loss probe and a retransmission have both gone unanswered.
	dropAfter = 450 * time.Millisecond
)

// watch does the work that cannot wait for the next write: it drops dead subflows, and clears
// the flags of an idle connection. It returns the time until the next check, or zero if none
// is needed before the next write.
func (s *steerer) watch(now time.Time, writing bool) time.Duration {
	if !s.refresh(now) {
		return 0
	}
	if s.scheduler == Kernel {
		return s.goIdle()
	}
	s.dropDead()
	idle := now.Sub(s.lastWrite)
	if idle >= flagHoldTime && !writing && s.unacked == 0 {
		return s.goIdle()
	}
	paths := s.usable()
	switch {
	case len(paths) < 2 || s.current == nil || s.current.dead() || s.bulk() || s.download.bulk() || idle >= flagHoldTime:
		s.yieldToKernel()
	case s.current != paths[0] && (idle >= checkInterval/2 || s.returnsSoon() && !writing && s.unsent == 0):
		s.activateOnly(paths[0]) // so that the peer answers on the best path
	}
	if len(s.paths) < 2 && !writing && !s.holdsBackup() {
		return 0
	}
	moving := func(p *path) bool { return p.InFlight > 0 && p.silence < 10*rto(p.Stats) }
	if idle >= flagHoldTime && !slices.ContainsFunc(s.paths, moving) {
		return slowCheckInterval
	}
	return checkInterval
}

// returnsSoon reports whether the next check is due after returnDelay.
func (s *steerer) returnsSoon() bool {
	if s.current == nil || !s.hasSpareCalls() {
		return false
	}
	paths := s.usable()
	return len(paths) > 1 && s.current != paths[0] && !symmetric(paths)
}

// goIdle returns an idle connection to the kernel's scheduler. It sends each MP_PRIO twice:
// the option is not retransmitted, and if it were lost the peer would keep the subflow as a
// backup for good.
func (s *steerer) goIdle() time.Duration {
	repeat := s.justCleared
	s.justCleared = nil
	for _, p := range s.paths {
		if p.flag == active && slices.Contains(repeat, p) {
			s.send(p, active)
		} else if p.flag == backup && p.reserved.IsZero() && !p.dead() {
			s.justCleared = append(s.justCleared, p)
		}
	}
	s.clearFlags()
	switch {
	case len(s.justCleared) > 0:
		return checkInterval
	case s.holdsBackup():
		return slowCheckInterval // until the dead subflow answers or closes
	default:
		return 0
	}
}

// dropDead closes the subflows that have stopped answering, provided that
// another has answered since. If none has, the fault may be the peer's.
func (s *steerer) dropDead() {
	for _, p := range s.paths {
		if p.dropped || p.Timeouts == 0 || p.silence < max(dropAfter, rto(p.Stats)+2*p.RTT) {
			continue
		}
		if slices.ContainsFunc(s.paths, func(q *path) bool { return !q.dead() && q.SinceAck < p.silence/2 }) {
			s.yieldToKernel()
			p.dropped = true
			_ = s.controller.Drop(p.Local, p.Remote) // failing that, the kernel resends in its own time
		}
	}
}
