package hosting

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"syscall"
	"testing"
	"time"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/internal/daemon/flows"
	"github.com/neat-go/neat/internal/engine"
	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/session"
	"github.com/neat-go/neat/internal/testtool/wait"
	"github.com/neat-go/neat/internal/util/peer"
)

func newService(t *testing.T, files ...string) *daemon {
	t.Helper()
	d, err := newDaemon(folder(t, files...))
	check(t, err)
	return d
}

func request(caller peer.Identity, address string, options ...api.Option) Request {
	return Request{Caller: caller, Origin: flows.GRPC, Address: address, Options: options}
}

func (d *daemon) dial(t *testing.T, r Request) *engine.Flow {
	t.Helper()
	flow, err := d.Dial(t.Context(), r)
	check(t, err)
	t.Cleanup(func() { _ = flow.Close() })
	return flow
}

func TestNoSocketOptionIsLent(t *testing.T) {
	d, address := newService(t), echoServer(t)
	flow := d.dial(t, request(alice, address, property(t, "so/SOL_SOCKET/SO_RCVBUF=65536")))
	for _, text := range []string{
		"so/SOL_SOCKET/SO_MARK=1", "SO/sol_socket/So_Mark=1", "so/1/36=1", `so/SOL_SOCKET/SO_MARK={"value": 1, "precedence": 0}`,
		"so/SOL_SOCKET/SO_PRIORITY=7", "so/SOL_SOCKET/SO_REUSEPORT=1", "so/IPPROTO_IP/IP_TRANSPARENT=1", "so/IPPROTO_TCP/TCP_CONGESTION=bbr",
	} {
		for _, caller := range []peer.Identity{alice, peer.Nobody()} {
			_, err := d.Dial(t.Context(), request(caller, address, property(t, text)))
			wantIs(t, err, ErrForbidden)
			_, err = d.Listen(t.Context(), request(caller, "127.0.0.1:0", property(t, text)))
			wantIs(t, err, ErrForbidden)
		}
		wantIs(t, flow.Update(property(t, text)), ErrForbidden)
	}
	const reuse = "so/SOL_SOCKET/SO_REUSEPORT"
	d.dial(t, request(root, address, property(t, reuse+"=1")))
	newService(t, "a.policy", `{"properties": {"`+reuse+`": {"value": 1, "precedence": 2}}}`).dial(t, request(alice, address))
}

func TestNoLowPortIsLent(t *testing.T) {
	withoutTheMachine(t, func(t *testing.T, n *netem.Network) {
		d := newService(t)
		listen := func(caller peer.Identity, address string, options ...api.Option) error {
			l, err := d.Listen(t.Context(), request(caller, address, options...))
			if err != nil {
				return err
			}
			return l.Close()
		}
		wantIs(t, listen(alice, ":1023"), ErrForbidden)
		wantIs(t, listen(alice, "localhost:http"), ErrForbidden)
		wantIs(t, listen(alice, ":53", api.WithTransports(api.UDP)), ErrForbidden)
		wantIs(t, listen(alice, ":9000", api.WithUDPPort(53)), ErrForbidden)
		wantIs(t, listen(alice, ":9000", property(t, `udp_port=[53, 9000]`)), ErrForbidden)
		check(t, listen(alice, ":1024"))
		check(t, listen(root, ":80"))
		check(t, n.Client.SetSysctl("net.ipv4.ip_unprivileged_port_start", "80"))
		check(t, listen(alice, ":80"))
	})
}

func TestACallerCannotChooseThePolicy(t *testing.T) {
	_, err := newService(t, "closed.policy", denyAll).Dial(t.Context(), request(alice, echoServer(t), api.WithPolicyDir(t.TempDir())))
	mentions(t, err, "closed.policy")
}

func TestUsersAreKeptApart(t *testing.T) {
	d, address := newService(t), echoServer(t)
	flow := d.dial(t, request(alice, address))
	for viewer, want := range map[peer.Identity]string{alice: "working", bob: "untried", root: "untried"} {
		explanation, err := d.Explain(t.Context(), request(viewer, address))
		check(t, err)
		equal(t, fmt.Sprint("the standing for user ", viewer.UID), string(explanation.Candidates[0].Standing), want)
	}
	_, err := d.config.Flows.Update(t.Context(), bob, flow.ID(), session.Change{Profile: "bulk"})
	wantIs(t, err, flows.ErrNotFound)
	_, err = d.config.Flows.Update(t.Context(), alice, flow.ID(), session.Change{Profile: "scavenger"})
	check(t, err)
	equal(t, "profile", flow.Report().Profile, api.Scavenger)
	check(t, flow.Abort())
	equal(t, "flows after Abort", len(d.list()), 0)
}

func TestFlowsPerUserAreBounded(t *testing.T) {
	d, address := newService(t), echoServer(t)
	for range flows.MaxPerUser - 1 {
		_, err := d.config.Flows.Reserve(alice)
		check(t, err)
	}
	l, err := d.Listen(t.Context(), request(alice, "127.0.0.1:0"))
	check(t, err)
	defer l.Close()
	accepted := make(chan *engine.Flow)
	go func() {
		for flow, err := l.Accept(); err == nil; flow, err = l.Accept() {
			accepted <- flow
		}
	}()
	d.dial(t, request(bob, l.Addr().String()))
	last := <-accepted

	_, err = d.Dial(t.Context(), request(alice, address))
	wantIs(t, err, flows.ErrTooMany)
	conn, err := net.Dial("tcp", l.Addr().String())
	if err == nil {
		defer conn.Close()
		_ = conn.SetDeadline(time.Now().Add(testTimeout))
		_, err = conn.Read(make([]byte, 1))
	}
	wantIs(t, err, syscall.ECONNRESET)

	check(t, last.Close())
	wait.Until(t, "only the other user's flow was listed", func() bool { return len(d.list()) == 1 })
	d.dial(t, request(alice, address))
}

func TestListenersPerUserAreBounded(t *testing.T) {
	d := newService(t)
	listen := func(caller peer.Identity) (*Listener, error) {
		l, err := d.Listen(t.Context(), request(caller, "127.0.0.1:0"))
		if err == nil {
			t.Cleanup(func() { _ = l.Close() })
		}
		return l, err
	}
	_, err := d.Listen(t.Context(), request(alice, "no port"))
	mentions(t, err, "host:port")
	var last *Listener
	for range listeners.limit {
		last, err = listen(alice)
		check(t, err)
	}
	_, _ = last.Close(), last.Close()
	_, err = listen(alice)
	check(t, err)
	_, err = listen(alice)
	wantIs(t, err, flows.ErrTooMany)
	mentions(t, err, "64 listeners")
	_, err = listen(bob)
	check(t, err)
}

func TestSessionsPerUserAreBounded(t *testing.T) {
	d := newService(t)
	for range sessions.limit {
		_, _, err := d.users.take(alice, sessions)
		check(t, err)
	}
	l, err := net.ListenUnix("unix", &net.UnixAddr{Name: newSocket(t), Net: "unix"})
	check(t, err)
	defer l.Close()
	client, err := net.Dial("unix", l.Addr().String())
	check(t, err)
	defer client.Close()
	conn, err := l.AcceptUnix()
	check(t, err)
	ctx, cancel := context.WithTimeout(t.Context(), testTimeout)
	defer cancel()
	wantIs(t, d.ServeSession(ctx, conn, alice), flows.ErrTooMany)
	_, err = client.Read(make([]byte, 1))
	equal(t, "the session is closed", errors.Is(err, io.EOF), true)
}

// The proxy asks this, or a flow to it would pass for the daemon's own.
func TestTheDaemonsSocketIsKnownAsItsBorrowers(t *testing.T) {
	d := newService(t)
	flow := d.dial(t, request(alice, echoServer(t)))
	local, remote := flow.LocalAddr().(*net.TCPAddr).AddrPort(), flow.RemoteAddr().(*net.TCPAddr).AddrPort()
	borrower, _ := d.SocketOwner(local, remote)
	equal(t, "the borrower", borrower, alice)
	check(t, flow.Close())
	_, found := d.SocketOwner(local, remote)
	equal(t, "found after Close", found, false)
}
