package hosting

import (
	"net"
	"syscall"
	"testing"

	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/internal/control/algorithm"
	"github.com/neat-go/neat/internal/daemon/flows"
	"github.com/neat-go/neat/internal/group"
	"github.com/neat-go/neat/internal/testtool/tier"
	"github.com/neat-go/neat/internal/testtool/wait"
	"github.com/neat-go/neat/internal/util/peer"
)

func TestAUsersAttachmentsAreBoundedAndEndWithTheirSockets(t *testing.T) {
	tier.Require(t, ccc.CheckEBPF())
	d, err := newDaemon(folder(t))
	check(t, err)
	address := echoServer(t)
	attach := func(identity peer.Identity, controller string) (net.Conn, error) {
		conn, err := net.Dial("tcp", address)
		check(t, err)
		t.Cleanup(func() { _ = conn.Close() })
		c := client{caller: caller{d.Service, identity}}
		passed := func(use func(syscall.Conn) error) error { return use(conn.(*net.TCPConn)) }
		_, err = c.Attach(group.Membership{Algorithm: algorithm.Algorithm{Name: controller}}, passed, func() {})
		return conn, err
	}
	for range attachments.limit - 1 {
		_, _, err := d.users.take(alice, attachments)
		check(t, err)
	}
	_, err = attach(alice, "warp")
	mentions(t, err, "unknown congestion controller")
	last, err := attach(alice, "tide")
	check(t, err)
	_, err = attach(alice, "tide")
	wantIs(t, err, flows.ErrTooMany)
	_, err = attach(bob, "tide")
	check(t, err)

	check(t, last.Close())
	wait.Until(t, "the closed socket no longer counts", func() bool { _, err := attach(alice, "tide"); return err == nil })
}
