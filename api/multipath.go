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
	"github.com/neat-go/neat/internal/session"
	"github.com/neat-go/neat/policy"
	"github.com/neat-go/neat/selection"
	"github.com/neat-go/neat/transports/mptcp"
)

// A Scheduler chooses the subflow for each piece of what an MPTCP flow sends.
type Scheduler string

// The schedulers. All but the kernel's need a daemon with --mptcp-path-manager.
const (
	// STTF takes the subflow on which the data will arrive first.
	STTF = Scheduler(mptcp.STTF)
	// LowestRTT takes the one with the lowest RTT that has room in its window.
	LowestRTT = Scheduler(mptcp.LowestRTT)
	// KernelScheduler is Linux's own, which fills every path.
	KernelScheduler = Scheduler(mptcp.Kernel)
)

// WithScheduler requires MPTCP with a scheduler, whatever the profile would
// choose. [Flow.Update] can change it. An empty name takes it back.
func WithScheduler(scheduler Scheduler) Option {
	if scheduler == "" {
		return Option{func(s *settings) error { s.unset(selection.KeyScheduler); return nil }}
	}
	name, err := mptcp.ParseScheduler(string(scheduler))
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
	return f.subflows()
}

func (f *Flow) subflows() (subflows []Subflow) {
	if f.multipath == nil {
		return nil
	}
	interfaces, _ := embedded.cib.Interfaces()
	for _, s := range f.multipath.Subflows() {
		described := Subflow{
			Local: s.Local, Remote: s.Remote, RTT: s.RTT, Window: ccc.Bytes(s.Window),
			BytesDelivered: s.BytesDelivered, BytesReceived: s.BytesReceived, Backup: s.Backup,
		}
		if at := slices.IndexFunc(interfaces, func(i cib.Interface) bool { return i.Has(s.Local.Addr()) }); at >= 0 {
			described.Interface = interfaces[at].Name
		}
		subflows = append(subflows, described)
	}
	return subflows
}

// startMultipath wraps the flow's MPTCP socket, and starts the scheduler that policy chose.
func (f *Flow) startMultipath(ctx context.Context, connection *selection.Connection, host session.Host) error {
	socket := connection.Conn.Socket.(*net.TCPConn)
	if connection.Roams() {
		if manager, err := pathManagerOf(host); err == nil {
			_ = manager.Unbind(ctx, socket) // if it fails, the flow keeps to its first path, as Subflows shows
		}
	}
	f.multipath = mptcp.NewConn(socket, hostPaths{host}, multipathOwner{f})
	return f.schedule(ctx, connection.Candidate)
}

// schedule puts a candidate's scheduler in effect on an MPTCP flow. It fails only if
// that scheduler is required, or if ctx ends.
func (f *Flow) schedule(ctx context.Context, candidate *selection.Candidate) error {
	if f.multipath == nil {
		return nil
	}
	scheduler, isRequired := schedulerOf(candidate)
	switch err := f.multipath.SetScheduler(ctx, scheduler); {
	case err == nil || ctx.Err() != nil:
		return err
	case isRequired:
		return schedulerError{scheduler, err}
	}
	return nil
}

func (f *Flow) setCloseDeadline(t time.Time) {
	if f.multipath != nil {
		f.multipath.SetCloseDeadline(t)
	}
}

// A multipathOwner is a flow as an [mptcp.Owner].
type multipathOwner struct{ flow *Flow }

func (o multipathOwner) BytesRead() int64 { return o.flow.bytesRead.Load() }
func (o multipathOwner) Writing() bool    { return o.flow.watch.Writing() }
func (o multipathOwner) TimedOut()        { o.flow.watch.SetCause(syscall.ETIMEDOUT) }

func (o multipathOwner) UnlessUpdating(f func()) {
	if o.flow.updating.TryLock() {
		defer o.flow.updating.Unlock()
		f()
	}
}

// hostPaths is an [mptcp.PathManager] that finds the host's at the time of each call.
type hostPaths struct{ host session.Host }

func (p hostPaths) Steer(ctx context.Context, socket syscall.Conn) (mptcp.SubflowController, error) {
	manager, err := pathManagerOf(p.host)
	if err != nil {
		return nil, err
	}
	return manager.Steer(ctx, socket)
}

// A pathManager is the daemon's, seen from inside it or across a session.
type pathManager interface {
	ManagesPaths() bool
	mptcp.PathManager
	Unbind(context.Context, syscall.Conn) error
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
func schedulerOf(c *selection.Candidate) (_ mptcp.Scheduler, isRequired bool) {
	property, _ := c.Properties.Get(selection.KeyScheduler)
	name, _ := property.Value.Text()
	scheduler, err := mptcp.ParseScheduler(name)
	if err != nil { // selection has dropped all wrong names
		return mptcp.Kernel, false
	}
	return scheduler, property.Precedence == policy.Immutable
}

// A schedulerError says that a required scheduler cannot be had.
type schedulerError struct {
	scheduler mptcp.Scheduler
	cause     error
}

func (e schedulerError) Error() string {
	return fmt.Sprintf("the scheduler %s is required, but %v", e.scheduler, e.cause)
}

func (e schedulerError) Unwrap() error { return e.cause }

func checkScheduler(c *selection.Candidate, host session.Host) error {
	if scheduler, isRequired := schedulerOf(c); c.Transport == MPTCP && isRequired && scheduler != mptcp.Kernel {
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
		if wanted != mptcp.Kernel && c.Transport != MPTCP {
			report.Unmet = append(report.Unmet, fmt.Sprintf("%s: it needs MPTCP, and the flow is on %s", selection.KeyScheduler, report.Transport))
		}
		return
	}
	scheduler, reason := f.multipath.Scheduler()
	if report.Scheduler = Scheduler(scheduler); scheduler != wanted {
		report.Unmet = append(report.Unmet, fmt.Sprintf("%s: the kernel's runs in place of %s: %s", selection.KeyScheduler, wanted, reason))
	}
}
