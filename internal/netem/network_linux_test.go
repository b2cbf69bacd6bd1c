package netem_test

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"os"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/netem/meter"
	"github.com/neat-go/neat/internal/testtool/labtest"
	"github.com/neat-go/neat/internal/testtool/tier"
)

const port = 80

var services = []netip.Addr{netem.ServerIPv4, netem.ServerIPv6}

// listen lets the server's kernel complete handshakes.
func listen(t *testing.T, n *netem.Network) {
	t.Helper()
	l, err := meter.Listen(t.Context(), n.Server, ":80", meter.Reno)
	must(t, err)
	t.Cleanup(func() { _ = l.Close() })
}

// handshake dials, checks that both directions took the path, and returns the SYN.
func handshake(t *testing.T, path *netem.Path, d net.Dialer, server netip.Addr) netem.Packet {
	t.Helper()
	stop := path.Capture()
	d.Timeout = 10 * time.Second
	conn, err := d.DialContext(t.Context(), "tcp", netip.AddrPortFrom(server, port).String())
	must(t, err)
	t.Cleanup(func() { _ = conn.Close() })

	packets, local := stop(), netip.MustParseAddrPort(conn.LocalAddr().String())
	syn := slices.IndexFunc(packets, func(p netem.Packet) bool {
		return p.SYN && !p.ACK && p.Src == local && p.Direction == netem.ToServer
	})
	answered := slices.ContainsFunc(packets, func(p netem.Packet) bool {
		return p.SYN && p.ACK && p.Dst == local && p.Direction == netem.ToClient
	})
	if syn < 0 || !answered {
		t.Fatalf("the handshake from %v is not on %s, which saw %+v", local, path.Interface, packets)
	}
	return packets[syn]
}

func with(set func(fd int) error) net.Dialer {
	return net.Dialer{Control: func(_, _ string, raw syscall.RawConn) (err error) {
		controlErr := raw.Control(func(fd uintptr) { err = set(int(fd)) })
		return errors.Join(controlErr, err)
	}}
}

func from(addr netip.Addr) net.Dialer { return net.Dialer{LocalAddr: &net.TCPAddr{IP: addr.AsSlice()}} }

func TestSocketsChooseTheirPath(t *testing.T) {
	t.Parallel()
	labtest.Run(t, over(netem.Link{}, netem.Link{}), func(t *testing.T, n *netem.Network) {
		listen(t, n)
		first, second := n.Paths[0], n.Paths[1]
		handshake(t, second, from(second.Client.IPv4), netem.ServerIPv4)
		handshake(t, second, from(second.Client.IPv6), netem.ServerIPv6)
		for _, server := range services {
			handshake(t, first, net.Dialer{}, server)
			handshake(t, second, with(func(fd int) error { return syscall.BindToDevice(fd, second.Interface) }), server)
			must(t, first.Down())
			handshake(t, second, net.Dialer{}, server)
			must(t, first.Up())
			handshake(t, first, net.Dialer{}, server)
		}
	})
}

func TestAddressesComeAndGo(t *testing.T) {
	t.Parallel()
	labtest.Run(t, over(netem.Link{}, netem.Link{}), func(t *testing.T, n *netem.Network) {
		listen(t, n)
		path := n.Paths[0]
		for _, c := range []struct{ old, fresh, server netip.Addr }{
			{path.Client.IPv4, netip.MustParseAddr("192.0.2.7"), netem.ServerIPv4},
			{path.Client.IPv6, netip.MustParseAddr("2001:db8:aa::7"), netem.ServerIPv6},
		} {
			must(t, path.RemoveAddress(c.old))
			must(t, path.AddAddress(c.fresh))
			handshake(t, path, from(c.fresh), c.server)
			stale := from(c.old)
			_, err := stale.DialContext(t.Context(), "tcp", netip.AddrPortFrom(c.server, port).String())
			if !errors.Is(err, syscall.EADDRNOTAVAIL) {
				t.Errorf("dial from the removed %v: %v", c.old, err)
			}
		}
	})
}

func TestCaptureShowsDSCP(t *testing.T) {
	t.Parallel()
	labtest.Run(t, netem.Topology{}, func(t *testing.T, n *netem.Network) {
		listen(t, n)
		const expedited = 46
		for server, option := range map[netip.Addr][2]int{
			netem.ServerIPv4: {syscall.IPPROTO_IP, syscall.IP_TOS},
			netem.ServerIPv6: {syscall.IPPROTO_IPV6, syscall.IPV6_TCLASS},
		} {
			d := with(func(fd int) error { return syscall.SetsockoptInt(fd, option[0], option[1], expedited<<2) })
			if syn := handshake(t, n.Paths[0], d, server); syn.DSCP != expedited {
				t.Errorf("DSCP %d to %v, want %d", syn.DSCP, server, expedited)
			}
		}
	})
}

func TestCaptureShowsMPTCP(t *testing.T) {
	t.Parallel()
	labtest.Run(t, netem.Topology{}, func(t *testing.T, n *netem.Network) {
		tier.Require(t, n.Client.SetSysctl("net.mptcp.enabled", "1"))
		listen(t, n)
		for _, want := range []bool{false, true} {
			var d net.Dialer
			d.SetMultipathTCP(want)
			if syn := handshake(t, n.Paths[0], d, netem.ServerIPv4); syn.MPTCP != want {
				t.Errorf("MPTCP option: %v, want %v", syn.MPTCP, want)
			}
		}
	})
}

func TestDropIPv6SparesIPv4(t *testing.T) {
	t.Parallel()
	labtest.Run(t, netem.Topology{}, func(t *testing.T, n *netem.Network) {
		listen(t, n)
		n.Paths[0].SetFilter(netem.DropIPv6)
		handshake(t, n.Paths[0], net.Dialer{}, netem.ServerIPv4)

		ctx, cancel := context.WithTimeout(t.Context(), 300*ms)
		defer cancel()
		_, err := meter.Dial(ctx, netip.AddrPortFrom(netem.ServerIPv6, port).String(), meter.Reno)
		if !os.IsTimeout(err) {
			t.Errorf("dial over IPv6: %v, want a timeout", err)
		}
	})
}

func TestNamesArePrivate(t *testing.T) {
	t.Parallel()
	topology := netem.Topology{Names: map[string][]netip.Addr{"old.test": {netem.ServerIPv4}}}
	labtest.Run(t, topology, func(t *testing.T, _ *netem.Network) {
		for name, want := range map[string][]string{
			netem.ServerName: {netem.ServerIPv6.String(), netem.ServerIPv4.String()},
			"old.test":       {netem.ServerIPv4.String()},
			"unknown.test":   nil,
		} {
			if got, err := net.DefaultResolver.LookupHost(t.Context(), name); !slices.Equal(got, want) || os.IsTimeout(err) {
				t.Errorf("%s is %v, %v; want %v", name, got, err, want)
			}
		}
	})
}

func TestSysctlsBelongToOneHost(t *testing.T) {
	t.Parallel()
	labtest.Run(t, netem.Topology{}, func(t *testing.T, n *netem.Network) {
		const name = "net.ipv4.ip_default_ttl"
		must(t, n.Client.SetSysctl(name, "11"))
		must(t, n.Server.SetSysctl(name, "22"))
		if got, err := n.Client.Sysctl(name); got != "11" {
			t.Errorf("the client has %q, %v", got, err)
		}
		if _, err := n.Client.Sysctl("kernel.ostype"); err == nil {
			t.Error("a setting of the whole machine was within reach")
		}
		if _, err := netem.New(netem.Topology{}); err == nil {
			t.Error("New built on top of an existing network")
		}
	})
}
