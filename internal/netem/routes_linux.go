package netem

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const (
	// Path N has a default route of metric firstMetric+N in the main table,
	// and another in table firstTable+N for sockets bound to its addresses.
	firstMetric = 100
	firstTable  = 100
	// settleTimeout bounds the wait for work that the kernel does in the
	// background, normally within a millisecond.
	settleTimeout = 10 * time.Second
)

// routing is the addresses and routes of one path on both hosts.
type routing struct {
	path                   *Path
	client, server         node
	clientLink, serverLink netlink.Link
	// bySource is off for a single path, which then needs no kernel support
	// for routing rules.
	bySource bool

	mu   sync.Mutex
	down bool
}

func attach(p *Path, client, server node, bySource bool) (attachment, error) {
	r := &routing{path: p, client: client, server: server, bySource: bySource}
	var err error
	if r.clientLink, err = client.LinkByName(p.Interface); err != nil {
		return nil, err
	}
	if r.serverLink, err = server.LinkByName(p.Interface); err != nil {
		return nil, err
	}
	return r, errors.Join(
		server.bringUp(r.serverLink),
		server.assign(r.serverLink, subnet(p.Server.IPv4)),
		server.assign(r.serverLink, subnet(p.Server.IPv6)),
		client.bringUp(r.clientLink),
		r.addAddress(p.Client.IPv4),
		r.addAddress(p.Client.IPv6),
	)
}

func (r *routing) setUp(up bool) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.down = !up; r.down {
		return r.client.LinkSetDown(r.clientLink)
	}
	if err := r.client.bringUp(r.clientLink); err != nil {
		return err
	}
	addrs, err := r.client.AddrList(r.clientLink, netlink.FAMILY_ALL)
	if err != nil {
		return err
	}
	for _, a := range addrs {
		addr, _ := netip.AddrFromSlice(a.IP)
		if err := r.activate(addr.Unmap()); err != nil {
			return err
		}
	}
	return nil
}

func (r *routing) addAddress(addr netip.Addr) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !addr.IsValid() {
		return errors.New("not an address")
	}
	if err := r.client.AddrAdd(r.clientLink, address(subnet(addr))); err != nil {
		return err
	}
	back := &netlink.Route{LinkIndex: r.serverLink.Attrs().Index, Dst: ipNet(only(addr))}
	if err := r.server.RouteReplace(back); err != nil {
		return fmt.Errorf("add the server's route: %w", err)
	}
	if r.bySource {
		if err := r.client.RuleAdd(r.rule(addr)); err != nil {
			return fmt.Errorf("add a routing rule: %w", err)
		}
	}
	if r.down {
		return nil
	}
	return r.activate(addr)
}

func (r *routing) removeAddress(addr netip.Addr) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !addr.IsValid() {
		return errors.New("not an address")
	}
	if err := r.client.AddrDel(r.clientLink, address(subnet(addr))); err != nil || !r.bySource {
		return err
	}
	return r.client.RuleDel(r.rule(addr))
}

func (r *routing) rule(source netip.Addr) *netlink.Rule {
	rule := netlink.NewRule()
	rule.Src, rule.Table, rule.Priority = ipNet(only(source)), firstTable+r.path.index, firstTable
	return rule
}

// activate makes an address of the client usable. The kernel drops the default
// routes along with the link or its last address, so they are renewed here.
func (r *routing) activate(addr netip.Addr) error {
	gateway := r.path.Server.IPv6
	if addr.Is4() {
		gateway = r.path.Server.IPv4
	}
	tables := []int{unix.RT_TABLE_MAIN}
	if r.bySource {
		tables = append(tables, firstTable+r.path.index)
	}
	for _, table := range tables {
		err := r.client.RouteReplace(&netlink.Route{
			LinkIndex: r.clientLink.Attrs().Index,
			Gw:        gateway.AsSlice(),
			Flags:     int(netlink.FLAG_ONLINK),
			Priority:  firstMetric + r.path.index,
			Table:     table,
		})
		if err != nil {
			return fmt.Errorf("add a default route via %s: %w", gateway, err)
		}
	}
	return r.client.awaitLocal(addr)
}

func (n node) bringUp(link netlink.Link) error {
	if err := n.LinkSetUp(link); err != nil {
		return err
	}
	return await(link.Attrs().Name, func() bool {
		now, err := n.LinkByIndex(link.Attrs().Index)
		return err == nil && now.Attrs().OperState == netlink.OperUp
	})
}

func (n node) assign(link netlink.Link, p netip.Prefix) error {
	if err := n.AddrAdd(link, address(p)); err != nil {
		return fmt.Errorf("add %s: %w", p, err)
	}
	return n.awaitLocal(p.Addr())
}

// awaitLocal waits until the host accepts packets for its own address.
func (n node) awaitLocal(addr netip.Addr) error {
	return await(addr.String(), func() bool {
		routes, err := n.RouteGet(addr.AsSlice())
		return err == nil && len(routes) > 0 && routes[0].Type == unix.RTN_LOCAL
	})
}

func await(what string, ready func() bool) error {
	for start := time.Now(); !ready(); time.Sleep(time.Millisecond) {
		if time.Since(start) > settleTimeout {
			return fmt.Errorf("%s is not ready after %v", what, settleTimeout)
		}
	}
	return nil
}

func only(addr netip.Addr) netip.Prefix { return netip.PrefixFrom(addr, addr.BitLen()) }

func subnet(addr netip.Addr) netip.Prefix {
	if addr.Is4() {
		return netip.PrefixFrom(addr, 24)
	}
	return netip.PrefixFrom(addr, 64)
}

func ipNet(p netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}
}

func address(p netip.Prefix) *netlink.Addr {
	a := &netlink.Addr{IPNet: ipNet(p)}
	if p.Addr().Is6() {
		a.Flags = unix.IFA_F_NODAD
	}
	return a
}
