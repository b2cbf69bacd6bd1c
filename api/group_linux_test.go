package api

import (
	"fmt"
	"io"
	"net"
	"syscall"
	"testing"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/internal/testtool/tier"
	"github.com/neat-go/neat/internal/testtool/wait"
	"github.com/neat-go/neat/policy"
)

// onEachDatapath gives f the option for a datapath, and the one that then sends.
func onEachDatapath(t *testing.T, f func(*testing.T, Option, ccc.Datapath)) {
	t.Run("socket", func(t *testing.T) { f(t, required("datapath", policy.Text("socket")), ccc.Pacing) })
	t.Run("ebpf", func(t *testing.T) {
		tier.Require(t, ccc.CheckEBPF())
		f(t, required("datapath", policy.Text("ebpf")), ccc.EBPF)
	})
}

func pour(t testing.TB, from, to net.Conn, size int) {
	t.Helper()
	wait := background(t, func() error { _, err := from.Write(make([]byte, size)); return err })
	_, err := io.CopyN(io.Discard, to, int64(size))
	check(t, err)
	wait()
}

// plainPair returns a flow to an unmodified peer on a host of the loopback network.
func plainPair(t testing.TB, host string, options ...Option) (*Flow, net.Conn) {
	t.Helper()
	l := listenPlain(t, host+":0")
	return dial(t, l.Addr().String(), options...), accept(t, l)
}

func TestAGroupHasOneWindowInEachDirection(t *testing.T) {
	onEachDatapath(t, func(t *testing.T, datapath Option, sending ccc.Datapath) {
		group := WithGroup(t.Name())
		heavy, heavyPeer := plainPair(t, "127.0.0.1", datapath, group, WithPriority(3))
		light, lightPeer := plainPair(t, "127.0.0.1", datapath, group)
		for flow, peer := range map[*Flow]net.Conn{heavy: heavyPeer, light: lightPeer} {
			pour(t, flow, peer, 1<<20)
			pour(t, peer, flow, 1<<20)
		}
		r := heavy.Report()
		equal(t, "the report", fmt.Sprint(r.Controller, r.Group, r.Priority, r.GroupMembers, r.SendCoupling, r.ReceiveCoupling, r.GroupScope, r.Unmet),
			fmt.Sprint("cubic", t.Name(), 3, 2, sending, ccc.ReceiveWindow, ProcessScope, []string{}))
		equal(t, "the default priority", light.Report().Priority, 1)

		control := heavy.engine().Control()
		check(t, heavy.SetPriority(1e300))
		equal(t, "the priority", heavy.Report().Priority, 1e6)
		equal(t, "the control", heavy.engine().Control(), control)

		check(t, heavy.Abort())
		wait.Until(t, "the reset flow has left", func() bool { return light.Report().GroupMembers == 1 })
		equal(t, "the group after Close", heavy.Report().Group, t.Name())
		pour(t, light, lightPeer, 1<<20)
	})
}

func TestOnlyFlowsOnOnePathWithOneControllerAreCoupled(t *testing.T) {
	across := required("group_across_hosts", policy.Bool(true))
	for name, c := range map[string]struct {
		host          string
		first, second Option
		members       int
		unmet         string
	}{
		"another host":       {host: "127.0.0.2", members: 1},
		"across hosts":       {host: "127.0.0.2", first: across, second: across, members: 2},
		"another group":      {host: "127.0.0.1", second: WithGroup("another"), members: 1},
		"scavengers":         {host: "127.0.0.1", first: WithProfile(Scavenger), second: WithController("tide"), members: 2},
		"another controller": {host: "127.0.0.1", second: WithProfile(Scavenger), members: 1, unmet: "another controller (cubic)"},
	} {
		t.Run(name, func(t *testing.T) {
			plainPair(t, "127.0.0.1", WithGroup(name), c.first)
			flow, _ := plainPair(t, c.host, WithGroup(name), c.second)
			r := flow.Report()
			equal(t, "members", r.GroupMembers, c.members)
			equal(t, "something is unmet", len(r.Unmet) > 0, c.unmet != "")
			mentions(t, r.Unmet, c.unmet)
		})
	}
}

func TestARunningFlowJoinsAndLeavesAGroup(t *testing.T) {
	first, _ := plainPair(t, "127.0.0.1", WithGroup(t.Name()))
	flow, peer := plainPair(t, "127.0.0.1", WithPriority(2))
	mentions(t, flow.Report().Unmet, "priority: it counts only within a group")
	check(t, flow.Update(WithGroup(t.Name())))
	equal(t, "members", first.Report().GroupMembers, 2)
	equal(t, "unmet", len(flow.Report().Unmet), 0)
	exchange(t, flow, peer)
	check(t, flow.Update(WithGroup("")))
	equal(t, "members", first.Report().GroupMembers, 1)
	equal(t, "the controller", flow.Report().Controller, "none")
	exchange(t, flow, peer)
}

func TestAcceptedFlowsAreGrouped(t *testing.T) {
	for name, option := range map[string]Option{"asked": WithGroup("asked"), "ruled": rule(t, `"group": {"value": "ruled", "precedence": 1}`)} {
		l := listen(t, anyPort, option)
		for n := range 3 {
			peer := dialPlain(t, "tcp", l.Addr().String())
			flow := accept(t, l).(*Flow)
			exchange(t, flow, peer)
			equal(t, "the group", flow.Report().Group, name)
			equal(t, "members", flow.Report().GroupMembers, n+1)
		}
	}
}

func TestAGroupNeedsTCPUnlessItIsOnlyPreferred(t *testing.T) {
	address := listen(t, anyPort, WithTransports(UDP)).Addr().String()
	mentions(t, dialError(t, address, WithTransports(UDP), WithGroup("g")), "a group does not work on UDP")
	r := dial(t, address, WithTransports(UDP), rule(t, `"group": {"value": "g", "precedence": 1}`)).Report()
	equal(t, "the group", r.Group, "")
	mentions(t, r.Unmet, "group: a group does not work on UDP")
}

func TestAFullGroupRefusesAClientAndKeepsTheListener(t *testing.T) {
	group := WithGroup(t.Name())
	target := func(ms int) Option { return required("cc/target_ms", policy.Number(float64(ms))) }
	l := listen(t, anyPort, WithTransports(TCP), WithProfile(Scavenger), group, target(5))
	var others []*Flow // each with a controller of its own, up to the limit
	for address := listenPlain(t, anyPort).Addr().String(); len(others) < 8; {
		others = append(others, dial(t, address, WithProfile(Scavenger), group, target(10+len(others))))
	}
	var server net.Conn
	accepted := background(t, func() (err error) { server, err = l.Accept(); return err })

	refused, err := net.Dial("tcp", l.Addr().String())
	if err == nil { // the reset may come before the dial returns
		_, err = own(t, refused).Read(make([]byte, 1))
	}
	wantIs(t, err, syscall.ECONNRESET)
	wait.Until(t, "the refusal was counted", func() bool { return len(l.Unmet()) > 0 })
	mentions(t, l.Unmet(), "1 refused", "which is the limit")

	check(t, others[0].Close())
	client := dialPlain(t, "tcp", l.Addr().String())
	accepted()
	exchange(t, client, own(t, server))
}
