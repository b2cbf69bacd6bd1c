package api

import (
	"time"

	"github.com/neat-go/neat/internal/engine"
)

// WithDeadline asks that the transfer be done by a time. The flow stays in the
// background, and takes only as much more as it needs, up to the share of one
// ordinary flow. It needs [WithSize] or [WithGroupSize], and TCP on Linux, MPTCP
// with eBPF, or SCTP over UDP.
//
// The deadline is soft: a late transfer goes on. It must lie ahead when the
// option is made, and the option then stays good, for retries too. From that
// moment a suspend counts as time, and a change of the clock does not. The zero
// time takes back an earlier WithDeadline.
//
// It has nothing to do with [Flow.SetDeadline], which makes calls time out.
func WithDeadline(t time.Time) Option { return engine.WithDeadline(t) }

// An Outlook says how a transfer with a deadline is doing.
type Outlook struct {
	// Deadline is the flow's own, and Finish when the transfer will probably
	// end. Finish is zero while that is not known.
	Deadline, Finish time.Time
	// Weight is how hard it competes: near 0 it gives way to all traffic, and
	// at 1 it is an ordinary flow.
	Weight float64
	// AtRisk means that even at its greatest weight it is likely to be late.
	AtRisk bool
}

// Outlook returns the flow's outlook, or its group's if it is in one. It returns
// false if there is no deadline. After Close it gives the last known outlook.
func (f *Flow) Outlook() (Outlook, bool) {
	outlook, ok := f.engine().Outlook()
	return Outlook(outlook), ok
}
