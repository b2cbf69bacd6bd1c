package multipathtest

import (
	"errors"
	"net"
	"net/netip"
	"time"

	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/session"
	"github.com/neat-go/neat/internal/testtool/daemontest"
	neatv1 "github.com/neat-go/neat/proto/neat/v1"
	"github.com/neat-go/neat/transports/mptcp"
)

func (r testbed) setBackup(controller mptcp.SubflowController, path int, backup bool) error {
	local, remote := r.subflowOn(path)
	return controller.SetBackup(local, remote, backup)
}

func (r testbed) steer(client *session.Client, conn *net.TCPConn) mptcp.SubflowController {
	r.Helper()
	controller, err := client.Steer(r.Context(), conn)
	r.check(err)
	return controller
}

func steers(r testbed) {
	d := r.daemon()
	conn, _ := r.connect(r.listen(), netem.ServerIPv4, "")
	client := r.session(d.Socket)
	controller := r.steer(client, conn)
	r.check(r.setBackup(controller, 0, true))
	r.awaitLayout("b/a")
	r.check(r.setBackup(controller, 1, true))
	r.keepsLayout("b/a") // one stays active
	r.check(controller.Close())
	r.awaitLayout("a/a")

	controller = r.steer(client, conn)
	for _, path := range []int{1, 0, 1} {
		old, remote := r.subflowOn(path)
		r.check(controller.Drop(old, remote))
		r.await("it is reopened", func() bool { local, _ := r.subflowOn(path); return local != old && r.layout() == "a/a" })
	}

	r.setPolicy(d, "path1", `"subflow": {"value": "backup"}`)
	r.awaitLayout("a/b")
	if err := r.setBackup(controller, 1, false); !errors.Is(err, mptcp.ErrReserved) {
		r.Errorf("promoting the metered path: %v", err)
	}
	r.check(r.setBackup(controller, 0, true))
	r.keepsLayout("a/b")

	r.setPolicy(d, "path1", `"subflow": {"value": "active"}`)
	r.awaitLayout("b/a")
	client.Close() // as when the program dies, though its connection lives
	r.awaitLayout("a/a")
}

func refusesSteering(r testbed) {
	l := r.listen()
	older, _ := r.connect(l, netem.ServerIPv6, "")
	_, err := r.session(daemontest.Start(r, daemontest.Config(r)).Socket).Steer(r.Context(), older)
	r.wantError(err, "not available")

	client := r.session(r.daemon().Socket)
	conn, elsewhere := r.connect(l, netem.ServerIPv4, "")
	plain, err := net.Listen("unix", "@plain")
	r.check(err)
	defer plain.Close()
	_, err = client.Steer(r.Context(), older)
	r.wantError(err, "older than the path manager")
	_, err = client.Steer(r.Context(), elsewhere)
	r.wantError(err, "another network namespace")
	_, err = client.Steer(r.Context(), plain.(*net.UnixListener))
	r.wantError(err, "no MPTCP connection")

	controller := r.steer(client, conn)
	_, err = client.Steer(r.Context(), conn)
	r.wantError(err, "already")
	r.wantError(controller.SetBackup(older.LocalAddr().(*net.TCPAddr).AddrPort(), older.RemoteAddr().(*net.TCPAddr).AddrPort(), true), "no such subflow")

	local, remote := r.subflowOn(1)
	began, granted := time.Now(), 0
	for range 400 {
		if controller.SetBackup(local, remote, false) == nil {
			granted++
		}
	}
	if most := 101 + int(250*time.Since(began).Seconds()); granted == 0 || granted > most {
		r.Errorf("%d calls were granted, want 1 to %d", granted, most)
	}
}

// The worst moment: the one active subflow dies just after the daemon.
func outlivesTheDaemon(r testbed) {
	d := r.daemon()
	conn, accepted := r.connect(r.listen(), netem.ServerIPv4, "")
	r.check(r.setBackup(r.steer(r.session(d.Socket), conn), 1, true))
	r.awaitLayout("a/b")
	up, down := r.stream(conn, accepted), r.stream(accepted, conn)
	r.awaitProgress("data flows", up)
	d.Kill()
	r.Paths[0].Cut()
	r.awaitTraffic("the kernel uses the backup", 1)
	r.awaitProgress("the upload goes on", up)
	r.awaitProgress("the download goes on", down)

	r.Paths[0].Restore()
	daemontest.Spawn(r, d.Config, "--mptcp-path-manager")
	r.awaitLayout("a/a")
}

func steersItsOwnFlows(r testbed) {
	address := netip.AddrPortFrom(netem.ServerIPv4, r.listen().Addr().(*net.TCPAddr).AddrPort().Port())
	stream, err := neatv1.NewFlowServiceClient(r.daemon().GRPC()).Dial(r.Context())
	r.check(err)
	open := &neatv1.DialRequest_Open{Address: address.String(), Intent: &neatv1.Intent{Properties: []string{"mptcp_scheduler=sttf"}}}
	r.check(stream.Send(&neatv1.DialRequest{Kind: &neatv1.DialRequest_Open_{Open: open}}))
	reply, err := stream.Recv()
	r.check(err)
	if flow := reply.GetOpened().GetFlow(); flow.GetScheduler() != "sttf" {
		r.Errorf("the flow is %v", flow)
	}
}
