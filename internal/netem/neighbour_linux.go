package netem

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/vishvananda/netlink"
)

// addNeighbour puts a router between the client and the emulator, and a second
// host behind it. The kernel thus carries what the two hosts send each other,
// and the emulator sees the rest as coming from one place. It returns the index
// of the middle's interface towards them.
func (n *Network) addNeighbour(p *Path, client, middle node) (int, error) {
	router, err := n.addNode(newHost)
	if err != nil {
		return 0, err
	}
	neighbour, err := n.addNode(newHost)
	if err != nil {
		return 0, err
	}
	n.Neighbour = neighbour.Host

	toClient, clientErr := plug(p, client, router, "c")
	toNeighbour, neighbourErr := plug(p, neighbour, router, "n")
	fromRouter, routerErr := plug(p, router, middle, "c")
	if err := errors.Join(clientErr, neighbourErr, routerErr); err != nil {
		return 0, err
	}
	err = errors.Join(
		router.SetSysctl("net.ipv4.ip_forward", "1"),
		router.SetSysctl("net.ipv6.conf.all.forwarding", "1"),
		router.joinSubnet(p, Addrs{}), neighbour.joinSubnet(p, p.Neighbour),
		router.forwardTo(p, toClient, subnet(p.Client.IPv4).Masked(), subnet(p.Client.IPv6).Masked()),
		router.forwardTo(p, toNeighbour, only(p.Neighbour.IPv4), only(p.Neighbour.IPv6)),
	)
	if err != nil {
		return 0, fmt.Errorf("add the neighbour: %w", err)
	}
	return fromRouter, nil
}

// joinSubnet brings up the host's interface on the path with its addresses, if it
// has any, and routes the server's address and all unknown ones over it.
func (n node) joinSubnet(p *Path, own Addrs) error {
	link, err := n.LinkByName(p.Interface)
	if err != nil {
		return err
	}
	if err := n.bringUp(link); err != nil {
		return err
	}
	if own != (Addrs{}) {
		err = errors.Join(n.assign(link, subnet(own.IPv4)), n.assign(link, subnet(own.IPv6)))
	}
	return errors.Join(err, n.route(link.Attrs().Index, only(p.Server.IPv4), only(p.Server.IPv6),
		netip.PrefixFrom(netip.IPv4Unspecified(), 0), netip.PrefixFrom(netip.IPv6Unspecified(), 0)))
}

// forwardTo has the router send some destinations to a host. Its interface
// takes the path's one MAC address, for the reason given in [plug].
func (n node) forwardTo(p *Path, index int, destinations ...netip.Prefix) error {
	link := &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: index}}
	return errors.Join(n.LinkSetHardwareAddr(link, p.mac()), n.LinkSetARPOff(link), n.route(index, destinations...))
}

func (n node) route(index int, destinations ...netip.Prefix) error {
	for _, d := range destinations {
		if err := n.RouteAdd(&netlink.Route{LinkIndex: index, Dst: ipNet(d)}); err != nil {
			return fmt.Errorf("add a route to %s: %w", d, err)
		}
	}
	return nil
}
