package api

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/cib"
	"github.com/neat-go/neat/internal/multipath/steering"
	"github.com/neat-go/neat/internal/multipath/subflow"
	"github.com/neat-go/neat/internal/session"
	"github.com/neat-go/neat/policy"
	"github.com/neat-go/neat/selection"
)

// A Scheduler chooses the subflow for each piece of what an MPTCP flow sends.
type Scheduler string

// The schedulers. All but the kernel's need a daemon with --mptcp-path-manager.
const (
	// STTF takes the subflow on which the data will arrive first.
	STTF = Scheduler(steering.STTF)
	// LowestRTT takes the one with the lowest RTT that has room in its window.
	LowestRTT = Scheduler(steering.LowestRTT)
	// KernelScheduler is Linux's own, which fills every path.
	KernelScheduler = Scheduler(steering.Kernel)
)

// WithScheduler requires MPTCP with a scheduler, whatever the profile would
// choose. [Flow.Update] can change it. An empty name takes it back.
func WithScheduler(scheduler Scheduler) Option {
	if scheduler == "" {
		return Option{func(s *settings) error { s.unset(selection.KeyScheduler); return nil }}
	}
	name, err := steering.ParseScheduler(string(scheduler))
	if err != nil {
		return invalid(err)
	}
	return required(selection.KeyScheduler, policy.Text(string(name)))
}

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
	// is known only with [STTF] and [LowestRTT].
	Backup bool
}

// Subflows returns the paths of an MPTCP flow, and nil for any other. After
// Close they are as they were then.
func (f *Flow) Subflows() []Subflow {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.closed {
		return slices.Clone(f.finalSubflows)
	}
	return f.multipath.subflows()
}

func (c *steerable) subflows() (subflows []Subflow) {
	if c == nil {
		return nil
	}
	var found []steering.Subflow
	if steered := c.steered.Load(); steered != nil {
		found = steered.Report().Subflows
	} else if raw, err := c.socket.SyscallConn(); err == nil {
		state, _ := subflow.Read(raw) // there are none after a fallback
		for _, stats := range state.Subflows {
			found = append(found, steering.Subflow{Stats: stats})
		}
	}
	interfaces, _ := embedded.cib.Interfaces()
	first, _ := c.socket.LocalAddr().(*net.TCPAddr)
	for _, s := range found {
		// The kernel forgets the source address of a subflow that has ended.
		if s.Local.Addr().IsUnspecified() && first != nil && int(s.Local.Port()) == first.Port {
			s.Local = netip.AddrPortFrom(first.AddrPort().Addr().Unmap(), s.Local.Port())
		}
		described := Subflow{
			Local: s.Local, Remote: s.Remote, RTT: s.RTT, Window: ccc.Bytes(s.Window * s.MSS),
			BytesDelivered: s.BytesDelivered, BytesReceived: s.BytesReceived, Backup: s.Backup,
		}
		if at := slices.IndexFunc(interfaces, func(i cib.Interface) bool { return i.Has(s.Local.Addr()) }); at >= 0 {
			described.Interface = interfaces[at].Name
		}
		subflows = append(subflows, described)
	}
	return subflows
}

// A pathManager is the daemon's, seen from inside it or across a session.
type pathManager interface {
	ManagesPaths() bool
	Steer(context.Context, syscall.Conn) (steering.Switch, error)
	Roam(context.Context, syscall.Conn) error
}

var errNoPathManager = errors.New("no path manager runs here; start neatd with --mptcp-path-manager")

func pathManagerOf(host session.Host) (pathManager, error) {
	manager, _ := host.(pathManager)
	if _, remote := host.(daemon); remote {
		if client := daemonFinder.Current(); client != nil && !client.Silent() {
			manager = client
		}
	}
	if manager == nil || !manager.ManagesPaths() {
		return nil, errNoPathManager
	}
	return manager, nil
}

// schedulerOf returns the one that policy chose.
func schedulerOf(c *selection.Candidate) (_ steering.Scheduler, isRequired bool) {
	property, _ := c.Properties.Get(selection.KeyScheduler)
	name, _ := property.Value.Text()
	scheduler, err := steering.ParseScheduler(name)
	if err != nil { // selection has dropped all wrong names
		return steering.Kernel, false
	}
	return scheduler, property.Precedence == policy.Immutable
}

// A schedulerError says that a required scheduler cannot be had.
type schedulerError struct {
	scheduler steering.Scheduler
	cause     error
}

func (e schedulerError) Error() string {
	return fmt.Sprintf("the scheduler %s is required, but %v", e.scheduler, e.cause)
}

func (e schedulerError) Unwrap() error { return e.cause }

func checkScheduler(c *selection.Candidate, host session.Host) error {
	if scheduler, isRequired := schedulerOf(c); c.Transport == MPTCP && isRequired && scheduler != steering.Kernel {
		if _, err := pathManagerOf(host); err != nil {
			return schedulerError{scheduler, err}
		}
	}
	return nil
}

// reportScheduler adds the scheduler in effect, and why it is not the one that was chosen.
func (f *Flow) reportScheduler(report *Report, c *selection.Candidate) {
	wanted, _ := schedulerOf(c)
	if report.Transport != MPTCP {
		if wanted != steering.Kernel && c.Transport != MPTCP {
			report.Unmet = append(report.Unmet, fmt.Sprintf("%s: it needs MPTCP, and the flow is on %s", selection.KeyScheduler, report.Transport))
		}
		return
	}
	scheduler, reason := f.multipath.status()
	if report.Scheduler = Scheduler(scheduler); scheduler != wanted {
		report.Unmet = append(report.Unmet, fmt.Sprintf("%s: the kernel's runs in place of %s: %s", selection.KeyScheduler, wanted, reason))
	}
}
