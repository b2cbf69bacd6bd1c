package lbe

import (
	"time"

	"github.com/neat-go/neat/ccc"
)

// minIdle is the least gap between samples that is blamed on the application.
const minIdle = time.Second

// An idleDetector notices that a flow has been idle. A receiver's next RTT then includes the
// time in which the sender had nothing to send.
type idleDetector struct {
	ended bool // an idle time ended with the latest sample
	last  time.Duration
}

// filter clears the RTT of s if it includes an idle time.
func (q *idleDetector) filter(s *ccc.Sample, rtt time.Duration) {
	gap, again := s.At-q.last, q.ended
	q.ended, q.last = gap > max(minIdle, 4*rtt), s.At
	// Two long gaps in a row may mean a slow path instead.
	if q.ended && !again && s.RTT > gap/2 {
		s.RTT = 0
	}
}
