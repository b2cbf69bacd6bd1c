package steer

import (
	"time"

	"github.com/neat-go/neat/ccc"
)

const (
	// initialSegments is the window until the daemon has told one (RFC 6928).
	initialSegments = 10
	// A window from the daemon that differs by less than 1/stepFraction waits for
	// the next step. Every step makes a sample, and every sample a window.
	stepFraction = 8
)

// bind names the control that applies the windows.
func (s *seat) bind(control *ccc.Control) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.control = control; s.near != nil && control != nil {
		s.near.hasten(control)
	}
}

// told takes a window from the daemon.
func (s *seat) told(window ccc.Bytes) {
	s.mu.Lock()
	s.window = window
	control, jumped := s.control, max(window-s.applied, s.applied-window) > s.applied/stepFraction
	s.mu.Unlock()
	if jumped && control != nil {
		control.Step()
	}
}

func (s *seat) Update(sample ccc.Sample) ccc.Bytes {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.update(sample)
}

func (s *seat) update(sample ccc.Sample) ccc.Bytes {
	s.last = sample
	s.membership.Carried += sample.Delivered
	if s.near != nil {
		if s.fresh {
			s.fresh = false
			s.near.Update(ccc.Sample{Segment: sample.Segment}) // the first comes before any data
		}
		sample.At, sample.Echoed = max(sample.At-s.base, 0), sample.Echoed-s.base
		return s.near.Update(sample)
	}
	s.far.Forward(sample)
	if s.began.IsZero() {
		s.began, s.window = time.Now(), initialSegments*sample.Segment
	}
	s.applied = s.window
	return s.window
}

func (s *seat) Window(at time.Duration) ccc.Bytes {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.last.At = at; s.near != nil && !s.fresh {
		return s.near.Window(max(at-s.base, 0))
	}
	if s.far != nil {
		s.far.Pause(at)
	}
	s.applied = s.window
	return s.window
}
