package steering

import (
	"errors"
	"slices"
	"time"
)

// A flag is the backup flag that we last gave a subflow.
type flag uint8

const (
	untouched flag = iota // as the path manager set it
	active
	backup
)

const (
	// switchRate and switchBurst bound the calls to the Controller, per second and
	// at once. Beyond them the kernel schedules.
	switchRate  = 100
	switchBurst = 40
	// reservedFor is how long a refusal by policy is taken to stand.
	reservedFor = 10 * time.Second
	// maxFailures in a row mean that the Controller is gone. Fewer are subflows
	// that closed just then.
	maxFailures = 4
)

// direct makes target the only active subflow, and reports whether it is.
func (s *steerer) direct(target *path) bool {
	changes := 0
	for _, p := range s.paths {
		if p == target && p.flag != active || p != target && p.flag != backup {
			changes++
		}
	}
	if changes > 0 && s.budget.TokensAt(s.now) < float64(changes) {
		s.release()
		return false
	}
	// In this order there is an active subflow at every moment.
	if !s.set(target, active) {
		s.release()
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

// release leaves the choice among the live subflows to the kernel. It needs
// no budget, since it only undoes calls that had one.
func (s *steerer) release() {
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

// holding reports whether a subflow is a backup on our account.
func (s *steerer) holding() bool {
	return slices.ContainsFunc(s.paths, func(p *path) bool { return p.flag == backup && p.reserved.IsZero() })
}

func (s *steerer) isReserved(p *path) bool {
	return !p.reserved.IsZero() && s.now.Sub(p.reserved) < reservedFor
}

// set gives p a flag unless it has it, and reports whether it has it then.
func (s *steerer) set(p *path, f flag) bool {
	return p.flag == f || s.send(p, f)
}

func (s *steerer) send(p *path, f flag) bool {
	if s.ended != "" {
		return false
	}
	s.budget.ReserveN(s.now, 1)
	s.switches++
	switch err := s.flags.SetBackup(p.Local, p.Remote, f == backup); {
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
