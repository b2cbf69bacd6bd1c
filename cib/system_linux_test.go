package cib

import (
	"fmt"
	"net"
	"net/netip"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/testtool/labtest"
	"github.com/neat-go/neat/internal/testtool/tier"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func inLab(t *testing.T, f func(*testing.T, *netem.Network, *Base)) {
	t.Parallel()
	labtest.Run(t, netem.Topology{Links: make([]netem.Link, 3)}, func(t *testing.T, n *netem.Network) {
		b := New()
		defer b.Close()
		f(t, n, b)
	})
}

func link(t *testing.T, name string) netlink.Link {
	t.Helper()
	l, err := netlink.LinkByName(name)
	check(t, err)
	return l
}

func interfaceNamed(t *testing.T, b *Base, name string) Interface {
	t.Helper()
	interfaces, err := b.Interfaces()
	check(t, err)
	found, _ := zoneInterface(interfaces, name)
	return found
}

func wantRoutes(t *testing.T, b *Base, destination netip.Addr, want string) {
	t.Helper()
	var got []string
	for _, route := range b.Routes(destination) {
		got = append(got, fmt.Sprint(route.Interface.Name, " ", route.Choice))
	}
	equal(t, fmt.Sprint("routes to ", destination), strings.Join(got, ", "), want)
}

func wantServerRoutes(t *testing.T, b *Base, want string) {
	t.Helper()
	wantRoutes(t, b, netem.ServerIPv4, want)
	wantRoutes(t, b, netem.ServerIPv6, want)
}

func hostPrefix(address netip.Addr) *net.IPNet { return netlink.NewIPNet(address.AsSlice()) }

const allPaths = "path0 preferred, path1 alternative, path2 alternative"

func TestInterfacesFollowTheSystem(t *testing.T) {
	inLab(t, func(t *testing.T, n *netem.Network, b *Base) {
		equal(t, "lo", interfaceNamed(t, b, "lo").Medium, Loopback)
		first := interfaceNamed(t, b, "path0")
		if !first.Up || first.Medium != Wired || !first.Has(n.Paths[0].Client.IPv4) || !first.Has(n.Paths[0].Client.IPv6) || first.Has(n.Paths[0].Server.IPv4) {
			t.Errorf("path0 is %+v", first)
		}
		epoch := b.Epoch()
		check(t, netlink.LinkSetMTU(link(t, "path0"), 1300))
		equal(t, "a new epoch", b.Epoch() > epoch, true)
		equal(t, "MTU", b.Routes(netem.ServerIPv4)[0].Interface.MTU, 1300)
		for _, text := range []string{"192.0.2.7", "2001:db8:77::7"} {
			address := netip.MustParseAddr(text)
			check(t, n.Paths[0].AddAddress(address))
			equal(t, "it has the added "+text, interfaceNamed(t, b, "path0").Has(address), true)
			check(t, n.Paths[0].RemoveAddress(address))
			equal(t, "it has the removed "+text, interfaceNamed(t, b, "path0").Has(address), false)
		}
		check(t, b.Close()) // a change while it is closed is not missed
		check(t, n.Paths[0].Down())
		equal(t, "up", interfaceNamed(t, b, "path0").Up, false)
	})
}

func TestRoutesFollowTheSystem(t *testing.T) {
	inLab(t, func(t *testing.T, n *netem.Network, b *Base) {
		wantServerRoutes(t, b, allPaths)
		second := b.Routes(netem.ServerIPv4)[1]
		equal(t, "source", second.Source, n.Paths[1].Client.IPv4)
		equal(t, "network", second.Network, Network{"path1", netip.PrefixFrom(second.Source, 24).Masked(), n.Paths[1].Server.IPv4})
		wantRoutes(t, b, netip.AddrFrom16(netem.ServerIPv4.As16()), allPaths)
		wantRoutes(t, b, netip.MustParseAddr("127.0.0.5"), "lo preferred")
		wantRoutes(t, b, netip.MustParseAddr("fe80::1%absent0"), "")
		wantRoutes(t, b, netip.Addr{}, "")

		check(t, n.Paths[0].Down())
		wantServerRoutes(t, b, "path1 preferred, path2 alternative")
		check(t, n.Paths[1].Down())
		check(t, n.Paths[2].Down())
		wantServerRoutes(t, b, "")
		check(t, n.Paths[0].Up())
		wantServerRoutes(t, b, "path0 preferred")
	})
}

func TestInterfaceWithoutARouteIsLeftOut(t *testing.T) {
	inLab(t, func(t *testing.T, _ *netem.Network, b *Base) {
		routes, err := netlink.RouteList(link(t, "path1"), netlink.FAMILY_ALL)
		check(t, err)
		for _, route := range routes {
			if route.Gw != nil {
				check(t, netlink.RouteDel(&route))
			}
		}
		wantServerRoutes(t, b, "path0 preferred, path2 alternative")
	})
}

func TestGoingAroundASpecificRouteIsABypass(t *testing.T) {
	inLab(t, func(t *testing.T, n *netem.Network, b *Base) {
		wantServerRoutes(t, b, allPaths)
		for server, gateway := range map[netip.Addr]netip.Addr{netem.ServerIPv4: n.Paths[1].Server.IPv4, netem.ServerIPv6: n.Paths[1].Server.IPv6} {
			check(t, netlink.RouteAdd(&netlink.Route{Dst: hostPrefix(server), Gw: gateway.AsSlice()}))
		}
		wantServerRoutes(t, b, "path1 preferred, path0 bypass, path2 bypass")
	})
}

func TestGoingAroundARoutingRuleIsABypass(t *testing.T) {
	inLab(t, func(t *testing.T, n *netem.Network, b *Base) {
		const table = 77
		for _, gateway := range []netip.Addr{n.Paths[2].Server.IPv4, n.Paths[2].Server.IPv6} {
			check(t, netlink.RouteAdd(&netlink.Route{Table: table, Gw: gateway.AsSlice()}))
		}
		wantServerRoutes(t, b, allPaths)
		for _, server := range []netip.Addr{netem.ServerIPv4, netem.ServerIPv6} {
			rule := netlink.NewRule()
			rule.Dst, rule.Table, rule.Priority = hostPrefix(server), table, 200
			check(t, netlink.RuleAdd(rule))
		}
		wantServerRoutes(t, b, "path2 preferred, path0 bypass, path1 bypass")
	})
}

func TestLeavingATunnelIsABypass(t *testing.T) {
	inLab(t, func(t *testing.T, _ *netem.Network, b *Base) {
		// Making a real tunnel needs a kernel module or a device file.
		interfaces, err := readInterfaces()
		check(t, err)
		for i := range interfaces {
			if name := interfaces[i].Name; name == "path0" || name == "path1" {
				interfaces[i].Medium = Tunnel
			}
		}
		var choices []Choice
		for _, route := range findRoutes(netem.ServerIPv4, interfaces) {
			choices = append(choices, route.Choice)
		}
		equal(t, "choices", fmt.Sprint(choices), "[preferred bypass bypass]")

		tunnel := &netlink.Tuntap{LinkAttrs: netlink.LinkAttrs{Name: "vpn0"}, Mode: netlink.TUNTAP_MODE_TUN}
		if err := netlink.LinkAdd(tunnel); err != nil {
			t.Log("no real tunnel:", err)
			return
		}
		check(t, netlink.LinkSetUp(tunnel))
		check(t, netlink.AddrAdd(tunnel, &netlink.Addr{IPNet: hostPrefix(netip.MustParseAddr("192.0.2.1"))}))
		check(t, netlink.RouteAdd(&netlink.Route{LinkIndex: tunnel.Index, Dst: &net.IPNet{IP: net.IPv4zero, Mask: net.CIDRMask(0, 32)}, Priority: 1}))
		wantRoutes(t, b, netem.ServerIPv4, "vpn0 preferred, path0 bypass, path1 bypass, path2 bypass")
	})
}

func TestChangeIsSeenThoughNotificationsOverflow(t *testing.T) {
	inLab(t, func(t *testing.T, _ *netem.Network, b *Base) {
		path := link(t, "path0")
		for round := range 2 {
			b.Epoch()
			for mtu := 1300; mtu <= 1350+round; mtu++ {
				check(t, netlink.LinkSetMTU(path, mtu))
			}
			equal(t, "MTU", interfaceNamed(t, b, "path0").MTU, 1350+round)
		}
	})
}

func TestLackOfDescriptorsIsNotCached(t *testing.T) {
	inLab(t, func(t *testing.T, _ *netem.Network, b *Base) {
		interfaceNamed(t, b, "lo")
		var limit unix.Rlimit
		check(t, unix.Getrlimit(unix.RLIMIT_NOFILE, &limit))
		check(t, unix.Setrlimit(unix.RLIMIT_NOFILE, &unix.Rlimit{Max: limit.Max}))
		routes, support := b.Routes(netem.ServerIPv4), Probe(Pacing)
		check(t, unix.Setrlimit(unix.RLIMIT_NOFILE, &limit))
		equal(t, "routes without descriptors", len(routes), 0)
		equal(t, "a probe without descriptors", support.Answer, Unknown)
		wantServerRoutes(t, b, allPaths)
	})
}

func TestRouteCacheIsBounded(t *testing.T) {
	b := New()
	defer b.Close()
	for i := range maxCachedRoutes + 10 {
		b.Routes(netip.AddrFrom4([4]byte{127, 1, byte(i >> 8), byte(i)}))
	}
	equal(t, "within the bound", len(b.host.routes) <= maxCachedRoutes, true)
}

func TestProbesFollowSysctls(t *testing.T) {
	inLab(t, func(t *testing.T, n *netem.Network, _ *Base) {
		equal(t, "an unknown feature", Probe("teleport").Answer, Unknown)
		for _, feature := range []Feature{MPTCP, Pacing, WindowClamp, BufferLock, Timestamps, BindInterface} {
			if support := Probe(feature); support != (Support{Answer: Yes}) {
				tier.Require(t, fmt.Errorf("%s: %+v", feature, support))
			}
		}
		for feature, sysctl := range map[Feature]string{MPTCP: "net.mptcp.enabled", Timestamps: "net.ipv4.tcp_timestamps"} {
			check(t, n.Client.SetSysctl(sysctl, "0"))
			if support := Probe(feature); support.Answer != No || !strings.Contains(support.Remedy, sysctl) {
				t.Errorf("%s: got %+v, want no, and the sysctl as the remedy", feature, support)
			}
		}
	})
}

func TestMedium(t *testing.T) {
	ether := netlink.LinkAttrs{Name: "absent0", EncapType: "ether"}
	for want, links := range map[Medium][]netlink.Link{
		Wired:         {&netlink.Device{LinkAttrs: ether}, &netlink.Bridge{LinkAttrs: ether}},
		Tunnel:        {&netlink.Wireguard{}, &netlink.Tuntap{LinkAttrs: ether}, &netlink.GenericLink{LinkAttrs: netlink.LinkAttrs{Flags: net.FlagPointToPoint}}},
		Cellular:      {&netlink.GenericLink{LinkType: "rmnet"}},
		UnknownMedium: {&netlink.GenericLink{}},
	} {
		for _, l := range links {
			equal(t, "the medium of a "+l.Type(), mediumOf(l), want)
		}
	}
	for kind, want := range map[string]Medium{"wlan": WiFi, "wwan": Cellular, "bridge": UnknownMedium} {
		got, _ := mediumFromUevent("DEVTYPE=" + kind + "\nIFINDEX=3\n")
		equal(t, "the medium of "+kind, got, want)
	}
}
