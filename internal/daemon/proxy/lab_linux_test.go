package proxy

import (
	"context"
	"fmt"
	"io"
	"net"
	"testing"
	"time"

	xproxy "golang.org/x/net/proxy"

	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/netem/meter"
	"github.com/neat-go/neat/internal/testtool/labtest"
	"github.com/neat-go/neat/internal/util/peer"
)

func TestScavengerGivesWay(t *testing.T) {
	link := netem.Link{Rate: 20 * netem.Mbps, RTT: 20 * time.Millisecond, Buffer: 200 * time.Millisecond}
	for name, direction := range map[string]netem.Direction{"download": netem.ToClient, "upload": netem.ToServer} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			labtest.Run(t, netem.Topology{Links: []netem.Link{link}}, func(t *testing.T, n *netem.Network) {
				r := start(t)
				dialer, err := xproxy.SOCKS5("tcp", r.address, &xproxy.Auth{User: "Scavenger", Password: "x"}, nil)
				check(t, err)
				scavenger, err := meter.StartTransfer(t.Context(), n, direction, meter.Cubic,
					meter.Over(func(_ context.Context, address string) (net.Conn, error) { return dialer.Dial("tcp", address) }))
				check(t, err)
				from, to := steadyInterval()
				alone := scavenger.Rate(from, to)
				rival, err := meter.StartTransfer(t.Context(), n, direction, meter.Cubic, meter.Plain(meter.Cubic))
				check(t, err)
				from, to = steadyInterval()
				beside, rivals := scavenger.Rate(from, to), rival.Rate(from, to)
				equal(t, "controller", r.list()[0].Controller, "tide")
				check(t, rival.Stop())
				check(t, scavenger.Stop())
				t.Logf("%v alone, then %v beside %v", alone, beside, rivals)
				if alone < link.Rate/10 || beside > rivals/4 {
					labtest.Timingf(t, "it should use an idle link, and leave a busy one")
				}
			})
		})
	}
}

// steadyInterval lets the flows settle, and then waits for the interval that it returns.
func steadyInterval() (from, to time.Time) {
	time.Sleep(2 * time.Second)
	from = time.Now()
	time.Sleep(3 * time.Second)
	return from, time.Now()
}

func TestSlowScavengerHoldsItsClientBack(t *testing.T) {
	link := netem.Link{Rate: netem.Mbps, RTT: 20 * time.Millisecond, Buffer: 200 * time.Millisecond}
	labtest.Run(t, netem.Topology{Links: []netem.Link{link}}, func(t *testing.T, n *netem.Network) {
		origin, err := meter.Listen(t.Context(), n.Server, net.JoinHostPort(netem.ServerIPv4.String(), "0"), meter.Cubic)
		check(t, err)
		defer origin.Close()
		r := start(t)
		client := connect(t, r.address, httpConnect(origin.Addr().String(), basic("scavenger", "")))
		expect(t, client, established)
		server, err := origin.Accept()
		check(t, err)
		defer server.Close()
		go func() { _, _ = io.Copy(io.Discard, server) }()
		if taken := fill(t, client); taken > 64<<20 {
			t.Errorf("%d bytes were taken for a link of %v", taken, link.Rate)
		}
	})
}

func TestProxyOnEveryAddress(t *testing.T) {
	labtest.Run(t, netem.Topology{}, func(t *testing.T, n *netem.Network) {
		listener := listen(t, ":0")
		r := newRig(t, "").serveOn(t, listener)
		at := func(host any) string {
			return net.JoinHostPort(fmt.Sprint(host), fmt.Sprint(addrPort(listener.Addr()).Port()))
		}
		own := n.Paths[0].Client

		r.address = at("127.0.0.1")
		for _, host := range []any{"127.0.0.2", "::1", own.IPv4, own.IPv6} {
			wantRefusal(t, r, at(host), 2, 403, "itself")
		}
		r.tunnel(t)
		equal(t, "a local client is nobody", r.list()[0].Owner == peer.Nobody(), false)

		// Choosing another of the host's addresses does not hide a user.
		for _, proxy := range []any{"127.0.0.1", own.IPv4} {
			dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: own.IPv4.AsSlice()}}
			conn, err := dialer.Dial("tcp", at(proxy))
			client := adopt(t, conn, err)
			send(t, client, httpConnect(listen(t, "127.0.0.1:0").Addr().String(), ""))
			expect(t, client, established)
			equal(t, "flows of nobody", len(r.flows.List(t.Context(), peer.Nobody())), 0)
		}

		// Another host is no loop, even on the same port.
		origin, err := meter.Listen(t.Context(), n.Server, at(netem.ServerIPv4), meter.Cubic)
		check(t, err)
		defer origin.Close()
		var conn net.Conn
		err = n.Server.Do(func() (err error) {
			conn, err = net.Dial("tcp", at(own.IPv4))
			return err
		})
		client := adopt(t, conn, err)
		send(t, client, httpConnect(at(netem.ServerIPv4), ""))
		expect(t, client, established)
		equal(t, "flows of nobody", len(r.flows.List(t.Context(), peer.Nobody())), 1)
	})
}
