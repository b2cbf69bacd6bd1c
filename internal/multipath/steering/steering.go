// Package steering schedules a Multipath TCP connection from user space.
//
// Linux sends on a backup subflow only when no other is usable. So a writer
// that can set the backup flags decides which subflow takes each piece of its
// data. docs/mptcp.md describes the method and its limits.
package steering

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/neat-go/neat/internal/multipath/subflow"
)

// A Switch sets the backup flags of one connection, which takes privilege.
// A [Conn] makes one call at a time.
type Switch interface {
	// SetBackup returns once the flag of the subflow between these addresses
	// is in effect. It sends MP_PRIO on the subflow, even if the flag was
	// already as asked. IPv4 addresses are not mapped into IPv6.
	//
	// The error wraps [ErrReserved] if policy keeps the subflow as a backup.
	SetBackup(local, remote netip.AddrPort, backup bool) error
	// Close restores the flags that the path manager would have set.
	Close() error
}

// A Dropper is a [Switch] that can also close a subflow, for the path manager
// to open anew. The kernel then resends its data on the others at once, where
// it would otherwise wait for five timeouts.
type Dropper interface {
	Drop(local, remote netip.AddrPort) error
}

// ErrReserved is a [Switch]'s refusal to use a subflow that policy keeps as a backup.
var ErrReserved = errors.New("policy keeps this subflow as a backup")

// A Scheduler is a rule for choosing subflows.
type Scheduler string

// The schedulers.
const (
	STTF      Scheduler = "sttf"       // the subflow on which the data arrives first
	LowestRTT Scheduler = "lowest-rtt" // the one with the lowest RTT that has room in its window
	Kernel    Scheduler = "kernel"     // no steering
)

// ParseScheduler reads a scheduler's name.
func ParseScheduler(name string) (Scheduler, error) {
	switch s := Scheduler(name); s {
	case STTF, LowestRTT, Kernel:
		return s, nil
	default:
		return "", fmt.Errorf("unknown MPTCP scheduler %q: use sttf, lowest-rtt or kernel", name)
	}
}

// A Report says how a connection is being scheduled.
type Report struct {
	// Scheduler is the one in effect: [Kernel] once steering has ended.
	Scheduler Scheduler
	// Reason says why that is not the one asked for, and is otherwise empty.
	Reason string
	// Switches counts the calls to the Switch, each of which sent an MP_PRIO.
	Switches int64
	Subflows []Subflow
}

// A Subflow is the kernel's account of a subflow, and ours.
type Subflow struct {
	subflow.Stats
	// Backup means that steering, or policy, keeps data off it at present.
	Backup bool
	// Dead means that it has stopped answering.
	Dead bool
}
