package guest

import (
	"io"
	"net"
	"syscall"
	"testing"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/internal/netem"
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
