package guest

import (
	"io"
	"net"
	"strings"
	"syscall"
	"testing"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/ccc"
	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/testtool/vm"
)

// Older kernels end an MPTCP connection cleanly, whatever its linger time.
func testMPTCP(t *testing.T) {
	inLab(t, "abort", func(t *testing.T, n *netem.Network) {
		ended := make(chan error, 1)
		port := serve(t, n, ":0", func(conn net.Conn) {
			_, err := io.Copy(conn, conn)
			ended <- err
		}, api.WithTransports(api.MPTCP))
		flow := open(t, netem.ServerIPv4, port, api.WithTransports(api.MPTCP))
		_, err := flow.Write([]byte{1})
		must(t, err)
		_, err = flow.Read(make([]byte, 1))
		must(t, err)
		must(t, flow.Abort())
		wantIs(t, <-ended, syscall.ECONNRESET)
	}, nearby)
}

// controlsSubflows loads the programs for MPTCP. Linux 6.1 can use them only after a fallback.
func controlsSubflows(t *testing.T, n *netem.Network) {
	peer := api.MPTCP
	if err := ccc.CheckSubflows(); vm.Kernel() != "6.1" {
		must(t, err)
	} else if peer = api.TCP; err == nil || !strings.Contains(err.Error(), "6.4") {
		t.Errorf("the check of the subflows gave %v", err)
	}
	port := serve(t, n, ":0", func(conn net.Conn) { _, _ = io.Copy(conn, conn) }, api.WithTransports(peer))
	flow := open(t, netem.ServerIPv4, port, api.WithTransports(api.MPTCP))
	must(t, flow.SetProfile(api.Scavenger))
	first := flow.Stats().SendWindow
	must(t, exchange(flow, 40<<10))
	if r := flow.Report(); r.Transport != peer || r.SendDatapath != ccc.EBPF || flow.Stats().SendWindow == first {
		t.Errorf("the window went from %d to %d, with %+v", first, flow.Stats().SendWindow, r)
	}
}
