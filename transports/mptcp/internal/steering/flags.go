package steering

import (
	"errors"
	"slices"
	"time"
)

// A flag is the backup flag that we last gave a subflow.
type flag uint8

const (
	unchanged flag = iota // as the path manager set it
	active
	backup
)

const (
	// callRate and callBurst limit the calls to the Controller, per second and at once. Beyond
	// them the kernel schedules.
	callRate  = 100
	callBurst = 40
	// minSwitchDelay is the least time that is allowed for setting the flags for another path.
	minSwitchDelay = 500 * time.Microsecond
	// reservedFor is how long we wait before asking again for a subflow that policy refused.
	reservedFor = 10 * time.Second
	// maxFailures failed calls in a row mean that the Controller is gone. Fewer can come from
	// subflows that closed during the call.
	maxFailures = 4
)

// activateOnly makes target the only active subflow, and reports whether it succeeded.
func (s *steerer) activateOnly(target *path) bool {
	changes := 0
	for _, p := range s.paths {
		if p == target && p.flag != active || p != target && p.flag != backup {
			changes++
		}
	}
	if changes > 0 && s.budget.TokensAt(s.now) < float64(changes) {
		s.clearFlags()
		return false
	}
	// The target is activated first, so that there is an active subflow at every moment.
	if !s.set(target, active) {
		s.clearFlags()
		return false
	}
	s.current = target
	for _, p := range s.paths {
		if p != target {
			s.set(p, backup)
		}
	}
	return true
}

// clearFlags makes the live subflows active, so that the kernel chooses among them, and makes
// the dead ones backups. Clearing ignores the rate limit, since it only undoes calls that were
// within it.
func (s *steerer) clearFlags() {
	s.current = nil
	for _, p := range s.paths {
		if !p.dead() && p.flag == backup && !s.isReserved(p) {
			s.set(p, active)
		}
	}
	if slices.ContainsFunc(s.paths, func(p *path) bool { return p.flag == active && !p.dead() }) {
		for _, p := range s.paths {
			if p.dead() && s.budget.TokensAt(s.now) >= 1 {
				s.set(p, backup)
			}
		}
	}
}

// recordSwitch notes how long it took to make another path the active one.
func (s *steerer) recordSwitch(took time.Duration) {
	copy(s.switches[1:], s.switches[:])
	s.switches[0] = took
}

// switchDelay returns the median time of the last switches. It is many times longer on a busy
// host, where each call waits for the daemon to get a processor.
func (s *steerer) switchDelay() time.Duration {
	sorted := s.switches
	slices.Sort(sorted[:])
	return max(sorted[len(sorted)/2], minSwitchDelay)
}

// hasSpareCalls reports whether the rate limit leaves room for calls that gain only a little.
func (s *steerer) hasSpareCalls() bool { return s.budget.TokensAt(s.now) >= callBurst/2 }

// holdsBackup reports whether steering, and not policy, keeps some subflow a backup.
func (s *steerer) holdsBackup() bool {
	return slices.ContainsFunc(s.paths, func(p *path) bool { return p.flag == backup && p.reserved.IsZero() })
}

func (s *steerer) isReserved(p *path) bool {
	return !p.reserved.IsZero() && s.now.Sub(p.reserved) < reservedFor
}

// set gives p a flag, unless p has it already, and reports whether p now has it.
func (s *steerer) set(p *path, f flag) bool {
	return p.flag == f || s.send(p, f)
}

func (s *steerer) send(p *path, f flag) bool {
	if s.endReason != "" {
		return false
	}
	s.budget.ReserveN(s.now, 1)
	switch err := s.controller.SetBackup(p.Local, p.Remote, f == backup); {
	case err == nil:
		p.flag, s.failures = f, 0
		if f == active {
			p.reserved = time.Time{}
		}
		return true
	case errors.Is(err, ErrReserved):
		p.flag, p.reserved = backup, s.now
	default:
		if s.failures++; s.failures >= maxFailures {
			s.end("the path manager does not set backup flags: " + err.Error())
		}
	}
	return false
}
