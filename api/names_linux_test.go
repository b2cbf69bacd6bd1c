package api

import (
	"fmt"
	"net"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/neat-go/neat/internal/netem"
)

func TestNamesLiteralsAndZonesWork(t *testing.T) {
	inLab(t, 2, func(t *testing.T, n *netem.Network) {
		local, remote := listen(t, ":0"), serve(t, n, ":0")
		for _, host := range []string{"localhost", "LOCALHOST", "", "127.0.0.1", "::1", "::ffff:127.0.0.1", "0.0.0.0", "::"} {
			t.Run("local "+host, func(t *testing.T) { exchange(t, dial(t, at(host, local)), accept(t, local)) })
		}
		// The name is in the lab's hosts file.
		for _, host := range []any{netem.ServerName, netem.ServerIPv4, netem.ServerIPv6} {
			t.Run(fmt.Sprint("remote ", host), func(t *testing.T) { exchange(t, dial(t, at(host, remote)), accept(t, remote)) })
		}
		// Both paths have these addresses, so only the zone tells them apart.
		addLinkLocal(t, n)
		for _, path := range n.Paths {
			link, err := net.InterfaceByName(path.Interface)
			check(t, err)
			for _, zone := range []any{link.Name, link.Index} {
				stop := path.Capture()
				flow := dial(t, at(fmt.Sprint("fe80::1%", zone), remote))
				exchange(t, flow, accept(t, remote))
				equal(t, "interface", flow.Report().Interface, path.Interface)
				equal(t, "the path carried it", len(sent(stop(), netem.ToServer, remote)) > 0, true)
			}
		}
	})
}

// addLinkLocal makes the server fe80::1 and the client fe80::2 on every path.
func addLinkLocal(t *testing.T, n *netem.Network) {
	t.Helper()
	for host, address := range map[*netem.Host]string{n.Server: "fe80::1", n.Client: "fe80::2"} {
		for _, path := range n.Paths {
			check(t, host.Do(func() error {
				link, err := netlink.LinkByName(path.Interface)
				if err != nil {
					return err
				}
				network := &net.IPNet{IP: net.ParseIP(address), Mask: net.CIDRMask(64, 128)}
				err = netlink.AddrReplace(link, &netlink.Addr{IPNet: network, Flags: unix.IFA_F_NODAD})
				// The kernel adds the local route a moment later, and drops packets until then.
				for ; err == nil; time.Sleep(time.Millisecond) {
					var routes []netlink.Route
					routes, err = netlink.RouteGetWithOptions(network.IP, &netlink.RouteGetOptions{OifIndex: link.Attrs().Index})
					if err == nil && routes[0].Type == unix.RTN_LOCAL {
						break
					}
				}
				return err
			}))
		}
	}
}

func TestUDPListenerRepliesFromALinkLocalAddress(t *testing.T) {
	inLab(t, 1, func(t *testing.T, n *netem.Network) {
		addLinkLocal(t, n)
		l := serve(t, n, ":0", WithTransports(UDP))
		// A global source does not tell the server which link to answer on.
		client, err := net.DialUDP("udp", &net.UDPAddr{IP: n.Paths[0].Client.IPv6.AsSlice()},
			&net.UDPAddr{IP: net.ParseIP("fe80::1"), Zone: n.Paths[0].Interface, Port: int(portOf(l.Addr()))})
		check(t, err)
		_, err = own(t, client).Write([]byte("hello"))
		check(t, err)
		send(t, accept(t, l), client, "reply")
	})
}
