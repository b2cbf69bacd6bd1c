package cib

import (
	"net/netip"
	"slices"
	"strconv"
)

// A Choice says how a route relates to the one that the system would take.
type Choice int

const (
	// Preferred is the system's own choice.
	Preferred Choice = iota
	// Alternative differs from the preferred route only by a higher metric, as the default
	// route over Wi-Fi does from the one over Ethernet.
	Alternative
	// Bypass goes around a more specific route, a routing rule or a tunnel.
	// Using such a route by default could send traffic outside a VPN.
	Bypass
)

func (c Choice) String() string {
	switch c {
	case Preferred:
		return "preferred"
	case Alternative:
		return "alternative"
	default:
		return "bypass"
	}
}

// A Route is a way to a destination through one interface.
type Route struct {
	Interface Interface
	Source    netip.Addr
	Network   Network
	Choice    Choice
}

// A Network identifies where an interface is attached, so that what was learnt
// at home is not applied at the office. It is comparable.
type Network struct {
	Interface string
	Subnet    netip.Prefix
	Gateway   netip.Addr
}

func newRoute(via Interface, source, gateway netip.Addr, choice Choice) Route {
	return Route{
		Interface: via,
		Source:    source,
		Network:   Network{Interface: via.Name, Subnet: via.subnet(source), Gateway: gateway},
		Choice:    choice,
	}
}

func findInterface(interfaces []Interface, match func(Interface) bool) (Interface, bool) {
	at := slices.IndexFunc(interfaces, match)
	if at < 0 {
		return Interface{}, false
	}
	return interfaces[at], true
}

// zoneInterface finds the interface that an IPv6 zone names, by name or index.
func zoneInterface(interfaces []Interface, zone string) (Interface, bool) {
	return findInterface(interfaces, func(i Interface) bool {
		return i.Name == zone || strconv.Itoa(i.Index) == zone
	})
}
