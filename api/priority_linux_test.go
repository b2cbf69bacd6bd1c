package api

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/testtool/tier"
	"github.com/neat-go/neat/policy"
)

func queuePriority(t *testing.T, flow *Flow) (priority int) {
	t.Helper()
	raw, err := flow.engine().Connection().Conn.Socket.SyscallConn()
	check(t, err)
	check(t, raw.Control(func(fd uintptr) { priority, err = unix.GetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_PRIORITY) }))
	check(t, err)
	return priority
}

func TestEachProfileHasItsQueuePriority(t *testing.T) {
	for _, c := range []struct {
		name   string
		intent []Option
		want   int
	}{
		{"default", nil, 0},
		{"scavenger", with(WithProfile(Scavenger)), 1},
		{"deadline", with(WithDeadline(inAnHour()), WithSize(1)), 0},
		{"bulk", with(WithProfile(Bulk)), 0},
		{"low latency", with(WithProfile(LowLatency)), 6},
		{"the socket option", with(WithProfile(LowLatency), required("so/sol_socket/so_priority", policy.Number(4))), 4},
	} {
		intent := append(with(WithTransports(TCP)), c.intent...)
		client, server := pair(t, intent, intent)
		equal(t, c.name+", dialled", queuePriority(t, client), c.want)
		equal(t, c.name+", accepted", queuePriority(t, server), c.want)

		changed, _ := plainPair(t, "127.0.0.1", WithTransports(TCP), WithProfile(LowLatency))
		check(t, changed.Update(append(with(WithProfile(Default)), c.intent...)...))
		equal(t, c.name+", changed to", queuePriority(t, changed), c.want)
	}
}

// fillMiddleBand puts pfifo_fast behind a rate limit on a path's interface, and
// keeps unmarked packets waiting there until the test ends.
func fillMiddleBand(t *testing.T, path *netem.Path) {
	t.Helper()
	link, err := netlink.LinkByName(path.Interface)
	check(t, err)
	const rate = 1 << 20 // bytes per second
	index := link.Attrs().Index
	err = errors.Join(
		netlink.QdiscAdd(&netlink.Tbf{
			QdiscAttrs: netlink.QdiscAttrs{LinkIndex: index, Handle: netlink.MakeHandle(1, 0), Parent: netlink.HANDLE_ROOT},
			Rate:       rate, Limit: rate, Buffer: netlink.Xmittime(rate, 4096),
		}),
		netlink.QdiscAdd(&netlink.GenericQdisc{QdiscAttrs: netlink.QdiscAttrs{LinkIndex: index, Parent: netlink.MakeHandle(1, 1)}, QdiscType: "pfifo_fast"}),
	)
	if err != nil {
		tier.Require(t, fmt.Errorf("no pfifo_fast behind tbf: %w", err))
	}
	flood, err := net.ListenUDP("udp4", nil)
	check(t, err)
	const discard = 9
	send := func() error {
		_, err := flood.WriteToUDPAddrPort(make([]byte, 1400), netip.AddrPortFrom(path.Server.IPv4, discard))
		return err
	}
	for range 100 { // more than the socket's buffer takes
		check(t, send())
	}
	stopped := background(t, func() error {
		for send() == nil { //nolint:revive // sending is all that it does
		}
		return nil
	})
	t.Cleanup(func() { _ = flood.Close(); stopped() })
}

func TestOtherTrafficInThisHostsQueueStarvesNoDial(t *testing.T) {
	needMPTCP(t)
	inLab(t, 1, func(t *testing.T, n *netem.Network) {
		l := serve(t, n, ":0", WithTransports(TCP, MPTCP))
		fillMiddleBand(t, n.Paths[0])
		for _, intent := range [][]Option{
			{WithProfile(LowLatency), WithTransports(TCP)},
			{WithProfile(LowLatency), WithTransports(MPTCP)},
			{WithProfile(Bulk), WithTransports(MPTCP)},
			{WithDeadline(inAnHour()), WithSize(1)},
		} {
			exchange(t, dial(t, at(netem.ServerIPv4, l), intent...), accept(t, l))
		}
		dial(t, at(netem.ServerIPv4, l), WithProfile(Scavenger))
		accept(t, l) // its data has to wait
	})
}
