package api

import (
	"net/netip"
	"time"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/internal/engine"
	"github.com/neat-go/neat/transports/mptcp"
)

// A Scheduler chooses the subflow for each piece of what an MPTCP flow sends.
type Scheduler = mptcp.Scheduler

// The schedulers. All but the kernel's need a daemon with --mptcp-path-manager.
const (
	// STTF takes the subflow on which the data will arrive first.
	STTF Scheduler = mptcp.STTF
	// LowestRTT takes the one with the lowest RTT that has room in its window.
	LowestRTT Scheduler = mptcp.LowestRTT
	// BLEST is as LowestRTT, but waits rather than use a slow subflow whose data
	// would block the send window.
	BLEST Scheduler = mptcp.BLEST
	// KernelScheduler is Linux's own, which fills every path.
	KernelScheduler Scheduler = mptcp.Kernel
)

// WithScheduler requires MPTCP with a scheduler, whatever the profile would
// choose. [Flow.Update] can change it. An empty name takes it back.
func WithScheduler(scheduler Scheduler) Option { return engine.WithScheduler(scheduler) }

// A Subflow is one path of an MPTCP flow.
type Subflow struct {
	Local, Remote netip.AddrPort
	// Interface is the one that has the local address.
	Interface string
	RTT       time.Duration
	// Window is the congestion window.
	Window ccc.Bytes
	// BytesDelivered were acknowledged on it, and BytesReceived have arrived on it.
	BytesDelivered, BytesReceived int64
	// Backup means that the scheduler or policy keeps data off it at present. It
	// is known only with [STTF], [LowestRTT] and [BLEST].
	Backup bool
}

// Subflows returns the paths of an MPTCP flow, and nil for any other. After
// Close they are as they were then.
func (f *Flow) Subflows() []Subflow {
	var subflows []Subflow
	for _, s := range f.engine().Subflows() {
		subflows = append(subflows, Subflow(s))
	}
	return subflows
}
