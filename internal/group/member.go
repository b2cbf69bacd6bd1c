package group

import (
	"context"
	"sync"
	"time"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/internal/terms"
)

// A Daemon has the groups that span a user's processes.
type Daemon interface {
	// Join adds a member whose datapath stays in this process. The member's windows go
	// to onWindow, which must be quick.
	Join(ctx context.Context, m Membership, onWindow func(ccc.Bytes)) (Remote, error)
}

// A Remote is a member of one of the daemon's groups, as its own process sees it. It is
// safe for concurrent use. Only SetTerms and Refresh may wait for the daemon.
type Remote interface {
	// Forward sends a sample. Pause says that there has been none up to a time.
	Forward(ccc.Sample)
	Pause(at time.Duration)
	SetTerms(terms.Terms)
	// Status returns what the daemon said last, and Refresh asks it again.
	Status() Status
	Refresh()
	Leave()
	// Lost returns a context that ends, with the cause, if the daemon exits or stops answering.
	Lost() context.Context
}

// Config is what a [Member] needs.
type Config struct {
	User       User
	Membership Membership
	Signals    ccc.Signals
	// Carried reads the kernel's count of bytes for the direction.
	Carried func() ccc.Bytes
	// OnDaemonLost is called after the member has had to move to this process.
	OnDaemonLost func()
}

// A Member is one direction of a flow in a group. It uses the daemon's group for as long as
// the daemon answers, and otherwise this process's. It is a [ccc.Shared] that never waits.
type Member struct {
	mu       sync.Mutex
	config   Config // the membership's Carried and Terms are kept up to date
	control  *ccc.Control
	last     ccc.Sample
	left     bool
	final    Report // as it was at Leave
	whyLocal error  // nil if there was no daemon to ask

	// Exactly one of multipath, local and remote is set.
	multipath *Multipath

	local  *Local
	offset time.Duration // the samples' time when the member moved to local
	moved  bool          // local has had no sample since the move

	remote          Remote
	stopWatching    func() bool
	firstSample     time.Time
	window, applied ccc.Bytes // as last received from the daemon, and last given to the datapath
}

// A Report is a member's status at one moment.
type Report struct {
	Status
	At       time.Time
	InDaemon bool
	// WhyLocal is why the daemon's group is not used, if there was a daemon.
	WhyLocal error
}

// Join joins the daemon's group, or this process's if the daemon refuses.
func Join(ctx context.Context, daemon Daemon, c Config) (*Member, error) {
	if !c.Membership.shared() {
		return JoinLocal(c, nil)
	}
	m := &Member{config: c}
	remote, err := daemon.Join(ctx, c.Membership, m.receiveWindow)
	switch {
	case err != nil && ctx.Err() != nil:
		return nil, err
	case err != nil:
		return JoinLocal(c, err)
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.remote, m.stopWatching = remote, context.AfterFunc(remote.Lost(), m.moveToLocal)
	return m, nil
}

// JoinLocal joins a group in this process. why is the reason for not using the daemon's, or nil.
func JoinLocal(c Config, why error) (*Member, error) {
	local, err := c.User.Join(c.Membership, c.Signals)
	if err != nil {
		return nil, err
	}
	return &Member{config: c, local: local, whyLocal: why}, nil
}

// InDaemon returns the Member for a direction whose datapath the daemon runs too. It gets
// no samples, and cannot move to this process.
func InDaemon(remote Remote) *Member { return &Member{remote: remote} }

// OfMultipath returns the Member for both directions of an MPTCP flow. It only reports and takes
// terms. why is as for [JoinLocal].
func OfMultipath(p *Multipath, why error) *Member { return &Member{multipath: p, whyLocal: why} }

// moveToLocal joins a group in this process, after the daemon was lost.
func (m *Member) moveToLocal() {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.left {
		return
	}
	c := m.config
	local, err := c.User.Join(c.Membership, c.Signals)
	if err != nil {
		c.Membership.Group = "" // only a limit can refuse what the daemon accepted, and none applies without a name
		if local, err = c.User.Join(c.Membership, c.Signals); err != nil {
			return
		}
	}
	m.remote.Leave()
	defer c.OnDaemonLost()
	m.local, m.remote, m.whyLocal = local, nil, context.Cause(m.remote.Lost())
	if m.control != nil {
		local.Bind(m.control)
	}
	if m.moved = !m.firstSample.IsZero(); m.moved {
		m.offset = time.Since(m.firstSample)
	}
}

// SetTerms replaces the member's terms. It may wait for the daemon.
func (m *Member) SetTerms(t terms.Terms) {
	m.mu.Lock()
	m.config.Membership.Terms = t
	local, remote, left := m.local, m.remote, m.left
	m.mu.Unlock()
	switch {
	case left:
	case m.multipath != nil:
		m.multipath.SetTerms(t)
	case local != nil:
		local.SetTerms(t)
	default:
		remote.SetTerms(t)
	}
}

// Refresh asks the daemon for the member's status, if the group is there. It waits only briefly.
func (m *Member) Refresh() {
	m.mu.Lock()
	remote, left := m.remote, m.left
	m.mu.Unlock()
	if remote != nil && !left {
		remote.Refresh()
	}
}

// Report returns the last status that is known. It does not wait.
func (m *Member) Report() Report {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.reportLocked()
}

func (m *Member) reportLocked() Report {
	switch {
	case m.left:
		return m.final
	case m.multipath != nil:
		return Report{m.multipath.Status(), time.Now(), m.multipath.user.Registry != nil, m.whyLocal}
	case m.local != nil:
		return Report{m.local.Status(), time.Now(), m.config.User.Registry != nil, m.whyLocal}
	default:
		return Report{m.remote.Status(), time.Now(), true, nil}
	}
}

// Leave takes the member out of its group. Further calls do nothing.
func (m *Member) Leave() {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.left {
		return
	}
	// A short flow may end between two samples, and its bytes count towards the group's size.
	if m.last.Segment > 0 {
		if rest := m.config.Carried() - m.config.Membership.Carried; rest > 0 {
			m.updateLocked(ccc.Sample{At: m.last.At, Delivered: rest, Segment: m.last.Segment})
		}
	}
	m.final = m.reportLocked()
	if m.left = true; m.local != nil {
		m.local.Leave()
		return
	}
	if m.stopWatching != nil {
		m.stopWatching()
	}
	m.remote.Leave()
}
