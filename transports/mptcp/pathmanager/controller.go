package pathmanager

import (
	"errors"
	"fmt"
	"net/netip"
	"syscall"
	"time"

	"golang.org/x/time/rate"

	"github.com/neat-go/neat/transports/mptcp/internal/pm"
	"github.com/neat-go/neat/transports/mptcp/internal/steering"
)

const (
	// eventLag is how long a subflow that its owner sees may be unknown to us.
	eventLag = 50 * time.Millisecond
	// callRate and callBurst bound a claim's calls, each of which sends a packet.
	// They are well above what package steering allows itself.
	callRate  = 250
	callBurst = 100
)

var (
	errClaimed = errors.New("the connection is already being steered")
	errEnded   = errors.New("the connection or its steering has ended")
	errTooFast = fmt.Errorf("a connection may be steered %d times a second", callRate)
	errLast    = errors.New("no other subflow works")
)

// A Controller is the mptcp.SubflowController of one connection. It
// does not hold the socket, and is safe for concurrent use.
type Controller struct {
	manager    *Manager
	connection *connection
	calls      *rate.Limiter
	done       chan struct{}
}

func newController(m *Manager, c *connection) *Controller {
	return &Controller{m, c, rate.NewLimiter(callRate, callBurst), make(chan struct{})}
}

// Steer lets the holder of a socket steer its connection.
func (m *Manager) Steer(socket syscall.Conn) (claim *Controller, _ error) {
	err := m.withConnection(socket, func(c *connection) error {
		if c.claim != nil {
			return errClaimed
		}
		claim = newController(m, c)
		c.claim = claim
		return nil
	})
	return claim, err
}

// Unbind says that a socket's binding to an interface only chose its first path.
// A bound connection otherwise stays on that interface.
func (m *Manager) Unbind(socket syscall.Conn) error {
	return m.withConnection(socket, func(c *connection) error {
		if !c.roam {
			c.roam, c.generation = true, 0
			m.nudge(c)
		}
		return nil
	})
}

func (m *Manager) withConnection(socket syscall.Conn, do func(*connection) error) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.connections == nil {
		return errEnded
	}
	token, err := m.kernel.TokenOf(socket)
	if err == nil {
		err = m.kernel.Check(token)
	}
	if err != nil {
		return err
	}
	if m.connections[token] == nil { // its event is still to come
		m.connections[token] = newConnection(token)
	}
	return do(m.connections[token])
}

// nudge has the loop tend a connection, since only its thread sees the routes.
func (m *Manager) nudge(c *connection) {
	select {
	case m.nudges <- c.token:
	default: // the next survey does it
	}
}

// SetBackup sets or clears the backup flag of the subflow with these ends. The
// last working subflow that is active stays so until another is.
func (cl *Controller) SetBackup(local, remote netip.AddrPort, backup bool) error {
	return cl.withSubflow(local, remote, func(m *Manager, c *connection, s *subflow) error {
		// The last survey is too old to refuse or overrule steering by.
		if s.use != Active || c.has(func(o *subflow) bool { return o.Established && o.Timeouts > 0 }) {
			m.recheck(c)
		}
		switch {
		case backup:
			s.wish = wishBackup
		case s.use != Active && c.has(ordinary):
			return steering.ErrReserved
		default:
			s.wish = wishActive
		}
		return m.applyFlags(c, s)
	})
}

// Drop closes a subflow, if another works. It is then reopened as a lost one.
func (cl *Controller) Drop(local, remote netip.AddrPort) error {
	return cl.withSubflow(local, remote, func(m *Manager, c *connection, s *subflow) error {
		m.recheck(c)
		if !c.has(func(o *subflow) bool { return o != s && o.canTakeOver() }) {
			return errLast
		}
		if address := s.Local.Addr(); c.accepted || c.has(func(o *subflow) bool { return o != s && o.Local.Addr() == address }) {
			m.destroy(c, s)
		} else {
			m.withdraw(c, address)
		}
		m.nudge(c)
		return m.applyFlags(c, nil)
	})
}

func (m *Manager) recheck(c *connection) {
	for _, s := range c.subflows {
		if found, err := m.lookup.Find(s.Ends, s.Interface); err == nil {
			s.Timeouts, s.confirmed = found.Timeouts, s.confirmed || found.Established
		}
	}
}

func (cl *Controller) withSubflow(local, remote netip.AddrPort, do func(*Manager, *connection, *subflow) error) error {
	if !cl.calls.Allow() {
		return errTooFast
	}
	m, c := cl.manager, cl.connection
	try := func() error {
		m.mu.Lock()
		defer m.mu.Unlock()
		if c.claim != cl {
			return errEnded
		}
		if s := c.find(pm.Ends{Local: plain(local), Remote: plain(remote)}); s != nil && s.Established && s.generation != 0 {
			return do(m, c, s)
		}
		return pm.ErrNoSubflow
	}
	for began := time.Now(); ; time.Sleep(time.Millisecond) {
		if err := try(); !errors.Is(err, pm.ErrNoSubflow) || time.Since(began) > eventLag {
			return err
		}
	}
}

func plain(a netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(a.Addr().Unmap().WithZone(""), a.Port())
}

// Done is closed when the claim, the connection or the Manager has ended.
func (cl *Controller) Done() <-chan struct{} { return cl.done }

// Close puts the flags back to what policy says.
func (cl *Controller) Close() error {
	cl.manager.mu.Lock()
	defer cl.manager.mu.Unlock()
	cl.release()
	return nil
}

func (cl *Controller) release() {
	c := cl.connection
	if c.claim != cl {
		return
	}
	cl.end()
	for _, s := range c.subflows {
		s.wish = noWish
	}
	cl.manager.report(c, "restore a backup flag", cl.manager.applyFlags(c, nil))
}

func (cl *Controller) end() {
	cl.connection.claim = nil
	close(cl.done)
}

func (m *Manager) releaseAll() {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, c := range m.connections {
		if c.claim != nil {
			c.claim.release()
		}
	}
	m.connections = nil
}
