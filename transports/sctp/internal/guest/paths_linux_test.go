package guest

import (
	"context"
	"errors"
	"net/netip"
	"testing"
	"time"

	"github.com/ishidawataru/sctp"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/testtool/labtest"
	"github.com/neat-go/neat/transports"
	"github.com/neat-go/neat/transports/sctp/internal/assoc"
)

func testPaths(t *testing.T) {
	inLab(t, "failover", failover, nearby, nearby)
	inLab(t, "a plain association keeps to one path", keepsToOnePath, nearby, nearby)
	inLab(t, "a dead peer", deadPeer, nearby)
	inLab(t, "settings and changes", func(t *testing.T, n *netem.Network) {
		t.Run("bound and marked", func(t *testing.T) { boundAndMarked(t, n) })
		t.Run("a new address", func(t *testing.T) { newAddress(t, n) })
		t.Run("a smaller MTU", func(t *testing.T) { smallerMTU(t, n) })
	}, nearby, nearby)
}

func sctpPackets(packets []netem.Packet) (of []netem.Packet) {
	for _, p := range packets {
		if p.Protocol == unix.IPPROTO_SCTP {
			of = append(of, p)
		}
	}
	return of
}

func failover(t *testing.T, n *netem.Network) {
	for name, pick := range map[string]func(netem.Addrs) netip.Addr{
		"IPv4": func(a netem.Addrs) netip.Addr { return a.IPv4 },
		"IPv6": func(a netem.Addrs) netip.Addr { return a.IPv6 },
	} {
		t.Run(name, func(t *testing.T) {
			primary, spare := n.Paths[0], n.Paths[1]
			l, at := listen(t, n, stack, anyPort(pick(primary.Server)), assoc.Config{LocalAddrs: []netip.Addr{pick(spare.Server)}})
			client, server := dial(t, stack, at, assoc.Config{LocalAddrs: []netip.Addr{pick(spare.Client)}}), accept(t, l)
			const messages, size = 200, 1000
			ctx := bounded(t)
			sending := background(func() (err error) {
				for i := 0; i < messages && err == nil; i++ {
					if _, err = client.Writable(ctx); err == nil {
						err = client.Send(ctx, assoc.Message{Data: noise(size + i)})
					}
				}
				return err
			})
			var gap time.Duration
			var onSpare func() []netem.Packet
			for i := range messages {
				if i == messages/4 {
					primary.Cut()
					defer primary.Restore()
					onSpare = spare.Capture()
				}
				began := time.Now()
				wantMessage(t, server, noise(size+i))
				gap = max(gap, time.Since(began))
			}
			must(t, sending())
			sendAndCheck(t, server, client, size)
			t.Logf("the longest pause was %v", gap)
			// Without quick failover the kernel would go back to the cut path five times.
			if carried := len(sctpPackets(onSpare())); carried < messages/4 {
				t.Errorf("the spare path carried %d packets", carried)
			}
			if gap > 10*time.Second {
				labtest.Timingf(t, "the longest pause was %v", gap)
			}
		})
	}
}

// keepsToOnePath has a second path, which stands for the way around a VPN, and
// for addresses that mean another host on the far side of a NAT.
func keepsToOnePath(t *testing.T, n *netem.Network) {
	path, other := n.Paths[0], n.Paths[1]
	captured := other.Capture()
	config := assoc.Config{Heartbeat: 100 * time.Millisecond}
	announced := func(plain *sctp.SCTPConn) {
		t.Helper()
		if peer, err := plain.SCTPRemoteAddr(0); err != nil || len(peer.IPAddrs) != 1 {
			t.Errorf("we announced %v: %v", peer, err)
		}
	}

	// Our listener on the wildcard address, and our dial.
	l, at := listen(t, n, stack, ":0", config)
	at = netip.AddrPortFrom(path.Server.IPv4, at.Port())
	client, server := dial(t, stack, at, config), accept(t, l)
	if client.Info().Local != server.Info().Remote || server.Info().Local != at {
		t.Errorf("the ends disagree: %+v and %+v", client.Info(), server.Info())
	}

	// Plain peers, which announce all their addresses.
	plain, err := sctp.DialSCTP("sctp4", nil, plainAddr(at))
	must(t, err)
	defer plain.Close()
	announced(plain)
	accept(t, l)
	var plainListener *sctp.SCTPListener
	must(t, n.Server.Do(func() (err error) {
		plainListener, err = sctp.ListenSCTP("sctp4", &sctp.SCTPAddr{Port: 7002})
		return err
	}))
	defer plainListener.Close()
	dial(t, stack, netip.AddrPortFrom(path.Server.IPv4, 7002), config)
	plain, err = plainListener.AcceptSCTP()
	must(t, err)
	defer plain.Close()
	announced(plain)

	time.Sleep(2500 * time.Millisecond) // the kernel tries each address within 1.5 s
	sendAndCheck(t, client, server, 100)
	if stray := sctpPackets(captured()); len(stray) > 0 {
		t.Errorf("%d packets took the other path, the first to %v", len(stray), stray[0].Dst)
	}
}

func deadPeer(t *testing.T, n *netem.Network) {
	config := assoc.Config{Heartbeat: 100 * time.Millisecond, DeadAfter: 2 * time.Second}
	client, server := connect(t, n, netem.ServerIPv6, config)
	time.Sleep(config.DeadAfter * 3 / 2) // idle is not dead
	sendAndCheck(t, client, server, 100)
	n.Paths[0].Cut()
	cut, ctx := time.Now(), bounded(t)
	must(t, client.Send(ctx, assoc.Message{Data: []byte("unheard")}))
	wantIs(t, client.Flush(ctx), unix.ETIMEDOUT)
	if took := time.Since(cut); took < config.DeadAfter*3/4 {
		t.Errorf("it gave up after %v", took)
	}
	_, err := server.Receive(ctx, make([]byte, 1))
	wantIs(t, err, unix.ETIMEDOUT)
	wantIs(t, server.Send(ctx, assoc.Message{Data: []byte("late")}), unix.ETIMEDOUT)

	soon, cancel := context.WithTimeout(ctx, 100*time.Millisecond)
	defer cancel()
	_, err = stack.Dial(soon, client.Info().Remote, config)
	wantIs(t, err, context.DeadlineExceeded)
}

func boundAndMarked(t *testing.T, n *netem.Network) {
	usual, chosen := n.Paths[0], n.Paths[1]
	config := assoc.Config{Settings: transports.Settings{Interface: chosen.Interface, DSCP: 10, DSCPRequired: true}}
	onUsual, onChosen := usual.Capture(), chosen.Capture()
	for _, at := range []netip.Addr{netem.ServerIPv4, netem.ServerIPv6} {
		client, server := connect(t, n, at, config)
		sendAndCheck(t, client, server, 1000)
		sendAndCheck(t, server, client, 1000)
	}
	marked := 0
	for _, p := range sctpPackets(onChosen()) {
		if p.Size > 1000 && p.DSCP == 10 {
			marked++
		}
	}
	if stray := len(sctpPackets(onUsual())); stray > 0 || marked < 4 {
		t.Errorf("%d packets left the interface, and %d of 4 messages were marked", stray, marked)
	}
	config.LocalAddrs = []netip.Addr{usual.Client.IPv4}
	_, err := stack.Dial(t.Context(), netip.AddrPortFrom(netem.ServerIPv4, 1), config)
	if _, refused := errors.AsType[*transports.SettingError](err); !refused {
		t.Errorf("an address of another interface gave %v", err)
	}
}

func newAddress(t *testing.T, n *netem.Network) {
	l, at := listen(t, nil, stack, ":0", assoc.Config{})
	for _, addr := range []netip.Addr{netip.MustParseAddr("198.18.0.77"), netip.MustParseAddr("2001:db8::77")} {
		must(t, n.Paths[0].AddAddress(addr))
		var client assoc.Association
		eventually(t, "the new address is served", func() bool {
			return n.Server.Do(func() (err error) {
				client, err = stack.Dial(bounded(t), netip.AddrPortFrom(addr, at.Port()), assoc.Config{})
				return err
			}) == nil
		})
		t.Cleanup(client.Abort)
		sendAndCheck(t, client, accept(t, l), 100)
	}
}

func smallerMTU(t *testing.T, n *netem.Network) {
	client, server := connect(t, n, netem.ServerIPv4, assoc.Config{})
	before := client.Info().Payload
	link, err := netlink.LinkByName(n.Paths[0].Interface)
	must(t, err)
	must(t, netlink.LinkSetMTU(link, 1300))
	eventually(t, "the path MTU falls", func() bool {
		sendAndCheck(t, client, server, 5000)
		return client.Stats().PathMTU == 1300
	})
	if after := client.Info().Payload; before != 1452 || after != 1252 {
		t.Errorf("the payload went from %d to %d", before, after)
	}
}
