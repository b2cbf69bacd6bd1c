package cib

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
)

// maxOtherInterfaces bounds the look-ups for one destination on a host with
// hundreds of container interfaces.
const maxOtherInterfaces = 32

// findRoutes asks the kernel instead of reading its tables, so that routing
// rules count, and a table of a million routes costs nothing.
func findRoutes(destination netip.Addr, interfaces []Interface) []Route {
	var scope int
	if destination.Zone() != "" && destination.IsLinkLocalUnicast() {
		zone, ok := zoneInterface(interfaces, destination.Zone())
		if !ok {
			return nil
		}
		scope = zone.Index
	}
	preferred, ok := routeThrough(destination, scope, interfaces)
	if !ok {
		return nil
	}
	if scope != 0 || preferred.Interface.Medium == Loopback {
		return []Route{preferred}
	}
	return append([]Route{preferred}, otherRoutes(destination, preferred.Interface, interfaces)...)
}

func otherRoutes(destination netip.Addr, preferred Interface, interfaces []Interface) []Route {
	chosen, _ := routeGet(destination, 0, true)
	var routes []Route
	metrics := make(map[int]int) // by interface index
	for _, other := range interfaces {
		if other.Index == preferred.Index || !canReach(other, destination) {
			continue
		}
		if len(metrics) == maxOtherInterfaces {
			break
		}
		// Ask for the matching table entry. A plain IPv4 lookup through a given interface
		// always succeeds, because the kernel assumes that the destination is on its link.
		entry, ok := routeGet(destination, other.Index, true)
		metrics[other.Index] = entry.Priority
		if !ok {
			continue
		}
		route, ok := routeThrough(destination, other.Index, interfaces)
		if !ok || route.Interface.Index != other.Index {
			continue
		}
		route.Choice = Alternative
		// Leaving a VPN is a bypass even for another tunnel, which may be the PPPoE
		// link that carries the VPN.
		if preferred.Medium == Tunnel || entry.Table != chosen.Table || prefixLength(entry) != prefixLength(chosen) {
			route.Choice = Bypass
		}
		routes = append(routes, route)
	}
	slices.SortStableFunc(routes, func(a, b Route) int {
		return cmp.Or(cmp.Compare(a.Choice, b.Choice), cmp.Compare(metrics[a.Interface.Index], metrics[b.Interface.Index]))
	})
	return routes
}

func canReach(i Interface, destination netip.Addr) bool {
	return i.Up && slices.ContainsFunc(i.Addresses, func(p netip.Prefix) bool {
		return p.Addr().Is4() == destination.Is4() && p.Addr().IsGlobalUnicast()
	})
}

// routeThrough resolves the route out of the interface with the given index,
// or the system's choice if index is 0.
func routeThrough(destination netip.Addr, index int, interfaces []Interface) (Route, bool) {
	resolved, ok := routeGet(destination, index, false)
	if !ok {
		return Route{}, false
	}
	via, ok := findInterface(interfaces, func(i Interface) bool { return i.Index == resolved.LinkIndex })
	source, _ := netip.AddrFromSlice(resolved.Src)
	gateway, _ := netip.AddrFromSlice(resolved.Gw)
	return newRoute(via, source.Unmap(), gateway.Unmap(), Preferred), ok
}

// routeGet is "ip route get", with "fibmatch" if tableEntry is set.
func routeGet(destination netip.Addr, index int, tableEntry bool) (netlink.Route, bool) {
	found, err := netlink.RouteGetWithOptions(destination.AsSlice(), &netlink.RouteGetOptions{OifIndex: index, FIBMatch: tableEntry})
	if err != nil || len(found) == 0 {
		return netlink.Route{}, false
	}
	return found[0], true
}

func prefixLength(entry netlink.Route) int {
	if entry.Dst == nil {
		return 0
	}
	ones, _ := entry.Dst.Mask.Size()
	return ones
}
