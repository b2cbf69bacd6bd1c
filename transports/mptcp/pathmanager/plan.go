package pathmanager

import (
	"maps"
	"net/netip"
	"slices"

	"github.com/neat-go/neat/transports/mptcp/internal/pm"
)

// A route is a path that a connection should have. For an accepted one, it is
// an address to announce.
type route struct {
	path
	source   netip.Addr
	remoteID pm.AddressID
	backup   bool
}

// settle decides for good whether a connection must stay on the interface on
// which it began: when a VPN goes down, its connections must not leave it.
func (v *view) settle(c *connection, first pm.Subflow) {
	iface, _ := v.carrier(first)
	usual := !v.routeThrough(iface, first.Remote.Addr()).Bypass || v.rule(c, iface, first.Remote).AllowBypass
	// A mark selects routes that we do not see.
	if confined := iface.Medium == Tunnel || first.Mark != 0 || !usual && !c.accepted; confined {
		c.home = iface.Name
	} else if first.Interface != 0 && !first.Joined {
		c.home, c.bound = iface.Name, true
	}
}

// permits reports whether a connection may use a route.
func (v *view) permits(c *connection, r Route, remote netip.AddrPort) bool {
	iface, rule := r.Interface, v.rule(c, r.Interface, remote)
	switch {
	case rule.Use == Off || iface.Medium == Loopback:
		return false
	case c.home != "" && (!c.bound || !c.roam):
		return iface.Name == c.home
	}
	return !r.Bypass || rule.AllowBypass
}

// planJoins gives each interface one path, and then each of the peer's
// addresses. A full mesh would only compete with itself.
func (v *view) planJoins(c *connection) []route {
	var possible, plan []route
	for _, id := range slices.Sorted(maps.Keys(c.offered)) {
		remote := c.offered[id]
		if remote.Port() == 0 {
			remote = netip.AddrPortFrom(remote.Addr(), c.first.Remote.Port())
		}
		if remote.Addr().Is4() != c.first.Remote.Addr().Is4() {
			continue
		}
		for _, r := range v.host.Routes(remote.Addr()) {
			if r.Source.IsValid() && v.permits(c, r, remote) {
				possible = append(possible, route{path{r.Interface.Index, remote}, r.Source, id, v.rule(c, r.Interface, remote).Use == Backup})
			}
		}
	}
	// The first subflow holds its interface and address, even if they take no joins.
	var held []route
	if s := c.find(c.first); s != nil && !slices.ContainsFunc(possible, func(r route) bool { return r.path == s.path() }) {
		held = []route{{path: s.path()}}
	}
	for _, same := range []func(a, b route) bool{
		func(a, b route) bool { return a.iface == b.iface },
		func(a, b route) bool { return a.remote == b.remote },
	} {
		for _, r := range possible {
			covers := func(other route) bool { return same(r, other) }
			if len(held)+len(plan) < maxPaths && !slices.ContainsFunc(plan, covers) && !slices.ContainsFunc(held, covers) {
				plan = append(plan, r)
			}
		}
	}
	return plan
}

// planAnnouncements gives one address of each further interface that has a
// route to the peer. That leaves out the bridges of containers and the like,
// unless policy asks for them.
func (v *view) planAnnouncements(c *connection) []route {
	peer := c.first.Remote.Addr()
	routes := v.host.Routes(peer)
	if len(routes) > 0 && routes[0].Interface.Medium == Loopback {
		return nil
	}
	inUse, held := v.carrier(pm.Subflow{Ends: c.first})
	var plan []route
	for _, iface := range v.interfaces {
		if !iface.Up || held && !c.firstWithdrawn && iface.Index == inUse.Index {
			continue
		}
		r := v.routeThrough(iface, peer)
		if len(plan) < maxPaths-1 && r.Source.IsGlobalUnicast() && v.permits(c, r, c.first.Remote) {
			plan = append(plan, route{path: path{iface: iface.Index}, source: r.Source, backup: v.rule(c, iface, c.first.Remote).Use == Backup})
		}
	}
	return plan
}

// update brings what a connection has derived from the view up to date.
func (v *view) update(c *connection) {
	for _, s := range c.subflows {
		if s.generation == v.generation {
			continue
		}
		iface, ok := v.carrier(s.Subflow)
		if ok {
			s.iface = iface
		}
		// An address that we never saw may be one of a transparent proxy.
		s.generation, s.stranded, s.use = v.generation, !ok && s.iface.Index != 0, v.rule(c, s.iface, s.Remote).Use
	}
	if c.generation == v.generation {
		return
	}
	if c.generation = v.generation; c.accepted {
		c.plan = v.planAnnouncements(c)
		return
	}
	c.plan = v.planJoins(c)
	// A path that comes back starts without back-off.
	maps.DeleteFunc(c.attempts, func(p path, _ *attempt) bool { return !c.plans(p) })
}

func (c *connection) plans(p path) bool {
	return slices.ContainsFunc(c.plan, func(r route) bool { return r.path == p })
}
