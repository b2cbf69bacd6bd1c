package mptcp

import (
	"context"
	"fmt"
	"net/netip"
	"syscall"

	"github.com/neat-go/neat/transports/mptcp/internal/steering"
)

// A Scheduler is a rule for choosing subflows.
type Scheduler string

// The schedulers. All but the kernel's need a [PathManager].
const (
	// STTF takes the subflow on which the data will arrive first.
	STTF = Scheduler(steering.STTF)
	// LowestRTT takes the subflow with the lowest RTT that has room in its window.
	LowestRTT = Scheduler(steering.LowestRTT)
	// BLEST is as LowestRTT, but waits rather than use a slow subflow whose data would block the
	// send window.
	BLEST = Scheduler(steering.BLEST)
	// Kernel leaves the choice to Linux.
	Kernel = Scheduler(steering.Kernel)
)

// ParseScheduler reads a scheduler's name.
func ParseScheduler(name string) (Scheduler, error) {
	switch s := Scheduler(name); s {
	case STTF, LowestRTT, BLEST, Kernel:
		return s, nil
	default:
		return "", fmt.Errorf("unknown MPTCP scheduler %q: use sttf, lowest-rtt, blest or kernel", name)
	}
}

// A PathManager has the privilege that steering needs.
type PathManager interface {
	// Steer gives the caller control of the subflows of a socket.
	Steer(ctx context.Context, socket syscall.Conn) (SubflowController, error)
}

// A SubflowController acts on the subflows of one connection, which it names by their
// addresses. IPv4 addresses are not mapped into IPv6. A [Conn] makes one call at a time.
type SubflowController interface {
	// SetBackup sets or clears a subflow's backup flag, and returns once that is in
	// effect. It sends MP_PRIO even if the flag was already as asked. The error wraps
	// [ErrReserved] if policy keeps the subflow as a backup.
	SetBackup(local, remote netip.AddrPort, backup bool) error
	// Drop closes a subflow, which the path manager then opens again. The kernel resends
	// its data on the others at once, where it would otherwise wait for five timeouts.
	Drop(local, remote netip.AddrPort) error
	// Close gives up control, and restores the flags that the path manager would have set.
	Close() error
}

// ErrReserved is a [SubflowController]'s refusal to use a subflow that policy keeps as a backup.
var ErrReserved = steering.ErrReserved
