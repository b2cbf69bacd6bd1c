package pathmanager

import (
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/neat-go/neat/transports/mptcp/internal/pm"
)

// tend does whatever brings a connection closer to its plan.
func (m *Manager) tend(c *connection, now time.Time) {
	if c.unmanaged || !c.first.Local.IsValid() {
		return
	}
	m.view.update(c)
	if c.accepted {
		m.announce(c)
	}
	m.prune(c)
	if !c.accepted && !c.hopeless(now) { // a peer that dialled is not listening
		for _, r := range c.plan {
			m.join(c, r, now)
		}
	}
	m.report(c, "set a backup flag", m.applyFlags(c, nil))
	if len(c.subflows) > 1 || !c.accepted && (len(c.plan) > 1 || len(c.plan) > len(c.subflows)) {
		m.survey.wanted = true
	}
}

func (m *Manager) announce(c *connection) {
	for address := range c.announced {
		if !slices.ContainsFunc(c.plan, func(r route) bool { return r.source == address }) && c.survives(address) {
			m.withdraw(c, address)
		}
	}
	for _, r := range c.plan {
		if c.announced[r.source] {
			continue
		}
		// One at a time: the peer has room to echo only one.
		c.announced[r.source], m.survey.wanted = true, true
		m.report(c, "announce an address", m.kernel.Announce(c.token, c.local(r)))
		return
	}
}

func (c *connection) local(r route) pm.Address {
	return pm.Address{AddrPort: netip.AddrPortFrom(r.source, 0), ID: c.idOf(r.source), Interface: r.iface, Backup: r.backup}
}

// survives reports whether the connection works without an address of ours.
func (c *connection) survives(address netip.Addr) bool {
	return c.has(func(s *subflow) bool { return s.Local.Addr() != address && s.canTakeOver() && s.use != Off })
}

// withdraw closes the subflows of an address at both ends. A peer that kept
// its end would count it against its limit, and refuse later joins.
func (m *Manager) withdraw(c *connection, address netip.Addr) {
	id, known := c.ids[address]
	var closed bool
	for _, s := range slices.Clone(c.subflows) {
		if s.Local.Addr() != address {
			continue
		}
		if s.LocalID == 0 && s.Established && !c.firstWithdrawn {
			c.firstWithdrawn, c.generation = true, 0
			m.report(c, "withdraw the first address", m.kernel.Withdraw(c.token, 0))
		}
		m.destroy(c, s)
		closed = true
	}
	if known {
		// RM_ADDR takes the oldest subflow, so the dead ones had to go first.
		// With them the kernel forgot the ID, and only announcing brings it back.
		if closed {
			m.report(c, "recall an address", m.kernel.Announce(c.token, pm.Address{AddrPort: netip.AddrPortFrom(address, 0), ID: id}))
		}
		m.report(c, "withdraw an address", m.kernel.Withdraw(c.token, id))
	}
	delete(c.announced, address)
	delete(c.ids, address)
}

// prune closes the subflows that should not be, but never the last that works.
func (m *Manager) prune(c *connection) {
	for _, s := range slices.Clone(c.subflows) {
		switch {
		case c.find(s.Ends) == nil:
		case !s.Established:
			if s.Dialled && s.Joined && (!c.plans(s.path()) || c.served(s.path())) {
				m.destroy(c, s)
			}
		case s.stranded || s.use == Off:
			if c.survives(s.Local.Addr()) && (s.stranded || s.iface.has(s.Local.Addr())) {
				m.withdraw(c, s.Local.Addr())
			} else if s.use == Off && c.has(func(o *subflow) bool { return o.canTakeOver() && o.use != Off }) {
				m.destroy(c, s)
			}
		case !c.accepted && s.Dialled:
			m.pruneDialled(c, s)
		}
	}
	for s := c.surplus(); s != nil; s = c.surplus() {
		m.destroy(c, s)
	}
}

// surplus returns the subflow to close if there are too many, or nil.
func (c *connection) surplus() *subflow {
	if len(c.subflows) <= maxSubflows {
		return nil
	}
	// The peer's dead ones would otherwise keep out their replacements.
	if at := slices.IndexFunc(c.subflows, func(s *subflow) bool { return s.Established && !s.works() }); at >= 0 {
		return c.subflows[at]
	}
	return c.subflows[len(c.subflows)-1]
}

func (m *Manager) pruneDialled(c *connection, s *subflow) {
	if s.Joined && !c.plans(s.path()) && c.has(func(o *subflow) bool { return o != s && o.canTakeOver() && (!o.Joined || c.plans(o.path())) }) {
		m.destroy(c, s) // its route has gone, or a VPN has come up
		return
	}
	newer := c.subflows[slices.Index(c.subflows, s)+1:]
	if !slices.ContainsFunc(newer, func(o *subflow) bool { return o.path() == s.path() && o.canTakeOver() }) {
		return
	}
	if a := c.attempts[s.path()]; a != nil && a.unanswered == 0 && s.works() {
		c.falseAlarms++
	}
	// Its replacement shows that the path works, so an RST gets through.
	if m.lookup.Reset(s.Subflow) != nil {
		m.destroy(c, s)
	}
	c.forget(s.Ends)
}

func (m *Manager) destroy(c *connection, s *subflow) {
	m.report(c, "close a subflow", m.kernel.Destroy(c.token, s.Ends))
	c.forget(s.Ends)
}

// report is quiet, because commands race with connections that end.
func (m *Manager) report(c *connection, action string, err error) {
	if err != nil && !errors.Is(err, pm.ErrGone) {
		m.log.Debug("the path manager could not "+action, "local", c.first.Local, "remote", c.first.Remote, "error", err)
	}
}
