package steering

import (
	"slices"
	"time"
)

const (
	// tick is the time between looks at a connection that has data under way.
	tick = 50 * time.Millisecond
	// slowTick serves one that is stuck, as behind a peer that does not read.
	slowTick = 500 * time.Millisecond
	// lease is how long the flags outlast a write. Only our own data shows that
	// a path has died, so without any we must not keep the peer off the others.
	lease = 600 * time.Millisecond
	// dropAfter is the least silence for which a subflow is given up. By then a
	// tail-loss probe and a retransmission have both gone unanswered.
	dropAfter = 450 * time.Millisecond
)

// watch does what cannot wait for the next write. It returns when to look
// again, or zero if there is no need before then.
func (s *steerer) watch(now time.Time, writing bool) time.Duration {
	if !s.observe(now) {
		return 0
	}
	if s.scheduler == Kernel {
		return s.rest()
	}
	s.dropDead()
	idle := now.Sub(s.wrote)
	if idle >= lease && !writing && s.unacked == 0 {
		return s.rest()
	}
	paths := s.usable()
	switch {
	case len(paths) < 2 || s.current == nil || s.current.dead() || s.bulk() || s.inflow.bulk() || idle >= lease:
		s.stepAside()
	case s.current != paths[0] && idle >= tick/2:
		s.direct(paths[0]) // for the peer's sake
	}
	if len(s.paths) < 2 && !writing && !s.holding() {
		return 0
	}
	moving := func(p *path) bool { return p.InFlight > 0 && p.silence < 10*p.rto() }
	if idle >= lease && !slices.ContainsFunc(s.paths, moving) {
		return slowTick
	}
	return tick
}

// rest hands an idle connection back. MP_PRIO is not retransmitted, and the
// peer would keep a lost one's subflow as a backup for good, so it goes twice.
func (s *steerer) rest() time.Duration {
	repeat := s.released
	s.released = nil
	for _, p := range s.paths {
		if p.flag == active && slices.Contains(repeat, p) {
			s.send(p, active)
		} else if p.flag == backup && p.reserved.IsZero() && !p.dead() {
			s.released = append(s.released, p)
		}
	}
	s.release()
	switch {
	case len(s.released) > 0:
		return tick
	case s.holding():
		return slowTick // until the dead subflow answers or closes
	default:
		return 0
	}
}

// dropDead closes the subflows that have stopped answering, provided that
// another has answered since. If none has, the fault may be the peer's.
func (s *steerer) dropDead() {
	for _, p := range s.paths {
		if p.dropped || p.Timeouts == 0 || p.silence < max(dropAfter, p.rto()+2*p.RTT) {
			continue
		}
		if slices.ContainsFunc(s.paths, func(q *path) bool { return !q.dead() && q.SinceAck < p.silence/2 }) {
			s.stepAside()
			p.dropped = true
			_ = s.flags.Drop(p.Local, p.Remote) // failing that, the kernel resends in its own time
		}
	}
}
