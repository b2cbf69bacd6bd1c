package group

import (
	"time"

	"github.com/neat-go/neat/ccc"
)

const (
	// initialSegments is the window until the daemon has sent one (RFC 6928).
	initialSegments = 10
	// A window from the daemon is applied at once only if it differs by more than
	// 1/stepFraction. Otherwise there would be a loop: each step makes a sample, and the
	// daemon answers each sample with a window.
	stepFraction = 8
)

// Bind names the control that applies the member's windows.
func (m *Member) Bind(control *ccc.Control) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.control = control; m.local != nil {
		m.local.Bind(control)
	}
}

func (m *Member) receiveWindow(window ccc.Bytes) {
	m.mu.Lock()
	m.window = window
	control, changed := m.control, max(window-m.applied, m.applied-window) > m.applied/stepFraction
	m.mu.Unlock()
	if changed && control != nil {
		control.Step()
	}
}

// Update implements [ccc.Controller]. In the daemon's group it returns the last window
// that has arrived, and does not wait for the answer to this sample.
func (m *Member) Update(sample ccc.Sample) ccc.Bytes {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.updateLocked(sample)
}

func (m *Member) updateLocked(sample ccc.Sample) ccc.Bytes {
	m.last = sample
	m.config.Membership.Carried += sample.Delivered
	if m.local != nil {
		if m.moved {
			m.moved = false
			m.local.Update(ccc.Sample{Segment: sample.Segment}) // a controller's first sample must come before any data
		}
		sample.At, sample.Echoed = max(sample.At-m.offset, 0), sample.Echoed-m.offset
		return m.local.Update(sample)
	}
	m.remote.Forward(sample)
	if m.firstSample.IsZero() {
		m.firstSample, m.window = time.Now(), initialSegments*sample.Segment
	}
	m.applied = m.window
	return m.window
}

// Window implements [ccc.Shared].
func (m *Member) Window(at time.Duration) ccc.Bytes {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.last.At = at; m.local != nil && !m.moved {
		return m.local.Window(max(at-m.offset, 0))
	}
	if m.remote != nil {
		m.remote.Pause(at)
	}
	m.applied = m.window
	return m.window
}
