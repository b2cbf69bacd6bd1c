package pathmanager

import (
	"net/netip"
	"slices"

	"github.com/neat-go/neat/transports/mptcp/internal/pm"
)

// A Use is what subflows may do on an interface.
type Use int

// The uses.
const (
	// Active subflows carry data.
	Active Use = iota
	// Backup subflows carry data only while no other works.
	Backup
	// Off allows no subflow, except a connection's last.
	Off
)

// A Question asks how a user's connection may use a route.
type Question struct {
	UID   int
	Route Route
	// Address is the peer's, or with Accepted the one that was listened on.
	Address  netip.AddrPort
	Accepted bool
}

// A ruleKey is what a Question depends on within a generation.
type ruleKey struct {
	uid, iface int
	address    netip.AddrPort
	accepted   bool
}

// maxRules bounds the answers that are kept.
const maxRules = 1 << 14

// A Rule is policy's answer.
type Rule struct {
	Use Use
	// AllowBypass lets it be used around the system's route.
	AllowBypass bool
}

// A view is the host's interfaces, routes and policy. What was derived from it
// holds for one generation.
type view struct {
	host   Host
	policy func(Question) Rule

	generation int
	epoch      uint64
	interfaces []Interface
	rules      map[ruleKey]Rule
}

// refresh begins a generation if anything has changed.
func (v *view) refresh(reload bool) {
	epoch := v.host.Epoch()
	if epoch == v.epoch && v.rules != nil && !reload {
		return
	}
	// A failed reading must not pass for the loss of every address.
	if interfaces, err := v.host.Interfaces(); err == nil {
		v.interfaces, v.epoch = interfaces, epoch
	}
	v.generation++
	v.rules = make(map[ruleKey]Rule)
}

func (v *view) rule(c *connection, iface Interface, remote netip.AddrPort) Rule {
	key := ruleKey{c.uid, iface.Index, remote, c.accepted}
	if c.accepted {
		key.address = c.first.Local
	}
	rule, known := v.rules[key]
	if known || v.policy == nil || iface.Index == 0 {
		return rule
	}
	route := v.routeThrough(iface, remote.Addr())
	if len(v.rules) == maxRules {
		clear(v.rules)
	}
	v.rules[key] = v.policy(Question{c.uid, route, key.address, c.accepted})
	return v.rules[key]
}

// routeThrough returns an interface's route to a peer. If it has none, the
// result is a bypass from any fitting address.
func (v *view) routeThrough(iface Interface, peer netip.Addr) Route {
	for _, r := range v.host.Routes(peer) {
		if r.Interface.Index == iface.Index {
			return r
		}
	}
	r := Route{Interface: iface, Bypass: true}
	for _, p := range iface.Addresses {
		if p.Addr().Is4() == peer.Is4() && p.Addr().IsGlobalUnicast() {
			r.Source, r.Subnet = p.Addr(), p.Masked()
			break
		}
	}
	return r
}

// holder returns the interface that has an address and is up.
func (v *view) holder(address netip.Addr) (Interface, bool) {
	at := slices.IndexFunc(v.interfaces, func(i Interface) bool { return i.Up && i.has(address) })
	if at < 0 {
		return Interface{}, false
	}
	return v.interfaces[at], true
}

// carrier returns the interface that a subflow travels on, or false if its
// address has gone.
func (v *view) carrier(s pm.Subflow) (Interface, bool) {
	holder, held := v.holder(s.Local.Addr())
	if at := slices.IndexFunc(v.interfaces, func(i Interface) bool { return i.Index == s.Interface }); at >= 0 {
		return v.interfaces[at], held && v.interfaces[at].Up
	}
	if holder.Medium == Loopback { // a service address, which any link reaches
		if routes := v.host.Routes(s.Remote.Addr()); len(routes) > 0 {
			return routes[0].Interface, true
		}
	}
	return holder, held
}
