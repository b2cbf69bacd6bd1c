package hosting

import (
	"testing"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/internal/control/algorithm"
	"github.com/neat-go/neat/internal/daemon/flows"
	"github.com/neat-go/neat/internal/group"
	"github.com/neat-go/neat/internal/session"
	"github.com/neat-go/neat/internal/testtool/wait"
	"github.com/neat-go/neat/internal/util/peer"
)

func TestAUsersFlowsMeetHoweverTheyCameAndLeaveNothing(t *testing.T) {
	d, address, group := named(t, ""), echoServer(t), api.WithGroup("g")
	own := dial(t, address, group)
	open := []*api.Flow{own}
	for _, r := range []Request{{Caller: peer.Self(), Origin: flows.GRPC}, {Caller: peer.Self(), Origin: flows.Proxy}, {Caller: alice, Origin: flows.GRPC}} {
		r.Address, r.Options = address, []api.Option{group}
		flow, err := d.Dial(t.Context(), r)
		check(t, err)
		t.Cleanup(func() { _ = flow.Close() })
		ping(t, flow)
		open = append(open, (*api.Flow)(flow))
	}
	ping(t, own)
	for i, members := range []int{3, 3, 3, 1} {
		wait.Until(t, "each had its user's members", func() bool {
			report := open[i].Report()
			return report.GroupMembers == members && report.GroupScope == api.DaemonScope
		})
	}
	for _, listed := range d.list() {
		changed, err := d.config.Flows.Update(t.Context(), root, listed.ID, session.Change{Priority: 3})
		check(t, err)
		if changed.Priority != 3 || changed.Group != "g" || changed.GroupScope != "daemon" || changed.ReceiveCoupling != "rwnd" {
			t.Errorf("%+v", changed)
		}
	}
	for _, flow := range open {
		check(t, flow.Close())
	}
	wait.Until(t, "nothing was left", func() bool {
		d.users.mu.Lock()
		defer d.users.mu.Unlock()
		return d.groups.Len() == 0 && d.users.byUID[peer.Self().UID].holds[members] == 0
	})
}

func TestTheSeatsOfAKilledProgramAreFreed(t *testing.T) {
	d := named(t, folder(t, "a.policy", `{"properties": {"group": {"value": "ruled"}, "datapath": {"value": "socket"}}}`))
	client := startClient(t)
	mentions(t, client.dial(echoServer(t)), "won")
	equal(t, "groups", d.groups.Len(), 1)
	check(t, client.cmd.Process.Kill())
	wait.Until(t, "nothing was left", func() bool {
		d.users.mu.Lock()
		defer d.users.mu.Unlock()
		return d.groups.Len() == 0 && len(d.users.byUID) == 0
	})
}

func TestAUsersMembersAreBounded(t *testing.T) {
	d, err := newDaemon(folder(t))
	check(t, err)
	for range members.limit {
		_, _, err := d.users.take(alice, members)
		check(t, err)
	}
	m := group.Membership{Algorithm: algorithm.Algorithm{Name: "tide"}, Group: "g"}
	_, err = (&client{caller: caller{d.Service, alice}}).Join(m, func() {})
	wantIs(t, err, flows.ErrTooMany)
	member, err := (&client{caller: caller{d.Service, bob}}).Join(m, func() {})
	check(t, err)
	member.Leave()
}
