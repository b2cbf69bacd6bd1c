package overudp

import (
	"net"
	"net/netip"
	"syscall"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/testtool/labtest"
	"github.com/neat-go/neat/internal/testtool/wait"
	"github.com/neat-go/neat/transports"
	"github.com/neat-go/neat/transports/sctp/internal/assoc"
)

var families = map[string]netip.Addr{"IPv4": netem.ServerIPv4, "IPv6": netem.ServerIPv6}

// blackHole silently drops packets that are too big, except those that a router may fragment.
func blackHole(mtu int) netem.Filter {
	const dontFragment = 0x40
	return func(p netem.Packet) bool { return p.Size <= mtu || !p.IPv6() && p.Data[6]&dontFragment == 0 }
}

func wantMTU(t *testing.T, a assoc.Association, mtu int) {
	t.Helper()
	wait.Until(t, "the search ends", a.(*association).searched)
	if got := a.Stats().PathMTU; got != mtu {
		t.Errorf("the path MTU is %d, want %d", got, mtu)
	}
}

func TestPathMTU(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		server     netip.Addr
		known, mtu int
	}{
		"IPv4 below any guess": {netem.ServerIPv4, 0, 1036},
		"IPv6 known wrongly":   {netem.ServerIPv6, 1480, 1376},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			labtest.Run(t, netem.Topology{}, func(t *testing.T, n *netem.Network) {
				n.Paths[0].SetFilter(func(p netem.Packet) bool { return p.Size <= c.mtu })
				client, server := connect(t, listenOn(t, n.Server, assoc.Config{}), c.server, assoc.Config{PathMTU: c.known})
				transfer(t, client, server, 200_000)
				transfer(t, server, client, 200_000)
				wantMTU(t, client, c.mtu)
				wantMTU(t, server, c.mtu)
			})
		})
	}
}

func TestPathShrinksUnderData(t *testing.T) {
	t.Parallel()
	for name, address := range families {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			labtest.Run(t, netem.Topology{}, func(t *testing.T, n *netem.Network) {
				client, server := connect(t, listenOn(t, n.Server, assoc.Config{}), address, assoc.Config{})
				wantMTU(t, server, ethernetMTU)
				n.Paths[0].SetFilter(blackHole(1440))
				transfer(t, server, client, 200_000)
				wantMTU(t, server, 1440)
			})
		})
	}
}

// Here nothing fragments, as in a tunnel whose ends disagree on its MTU.
func TestPathDropsWhatWasInFlight(t *testing.T) {
	t.Parallel()
	labtest.Run(t, netem.Topology{}, func(t *testing.T, n *netem.Network) {
		config := assoc.Config{Adaptation: 1}
		client, server := connect(t, listenOn(t, n.Server, config), netem.ServerIPv4, config)
		wantMTU(t, server, ethernetMTU)
		n.Paths[0].SetFilter(func(p netem.Packet) bool { return p.Size <= 1200 })
		transfer(t, server, client, 200_000)
		wantMTU(t, server, 1200)
	})
}

// The service addresses are not those that routing would answer from.
func TestSettingsAndSourceAddress(t *testing.T) {
	t.Parallel()
	labtest.Run(t, netem.Topology{Links: make([]netem.Link, 2)}, func(t *testing.T, n *netem.Network) {
		l := listenOn(t, n.Server, assoc.Config{Settings: transports.Settings{DSCP: 10}})
		for _, address := range families {
			stop := n.Paths[1].Capture()
			client, server := connect(t, l, address, assoc.Config{Settings: transports.Settings{Interface: n.Paths[1].Interface, DSCP: 46}})
			transfer(t, client, server, 10_000)
			var seen [2]int
			for _, p := range stop() {
				if p.Protocol != netem.UDP || p.IPv6() != address.Is6() {
					continue
				}
				seen[p.Direction]++
				if p.Direction == netem.ToServer && p.DSCP != 46 || p.Direction == netem.ToClient && (p.DSCP != 10 || p.Src.Addr() != address) {
					t.Errorf("got %+v", p)
				}
			}
			if min(seen[0], seen[1]) < 3 || server.Info().Local.Addr() != address || client.Info().Effect.DSCP != 46 {
				t.Errorf("%v packets on the chosen path; %+v; %+v", seen, client.Info(), server.Info())
			}
		}
	})
}

func TestICMP(t *testing.T) {
	t.Parallel()
	labtest.Run(t, netem.Topology{}, func(t *testing.T, n *netem.Network) {
		for _, address := range families {
			_, err := Stack{}.Dial(bounded(t), netip.AddrPortFrom(address, 9), assoc.Config{})
			want(t, err, syscall.ECONNREFUSED)
		}

		beyond := &net.IPNet{IP: net.IPv4(192, 0, 2, 1), Mask: net.CIDRMask(32, 32)}
		want(t, n.Server.SetSysctl("net.ipv4.ip_forward", "1"), nil)
		want(t, n.Server.Do(func() error { return netlink.RouteAdd(&netlink.Route{Dst: beyond, Type: syscall.RTN_UNREACHABLE}) }), nil)
		want(t, netlink.RouteAdd(&netlink.Route{Dst: beyond, Gw: n.Paths[0].Server.IPv4.AsSlice()}), nil)
		_, err := Stack{}.Dial(bounded(t), netip.MustParseAddrPort("192.0.2.1:9"), assoc.Config{})
		want(t, err, syscall.EHOSTUNREACH)

		// A server that is killed sends no ABORT, but its host answers with ICMP.
		l := listenOn(t, n.Server, assoc.Config{})
		client, _ := connect(t, l, netem.ServerIPv6, assoc.Config{})
		want(t, l.socket.conn.Close(), nil)
		want(t, client.Send(t.Context(), assoc.Message{Data: []byte{1}}), nil)
		want(t, failure(t, client), errGone)
	})
}
