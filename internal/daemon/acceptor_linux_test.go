package daemon

import (
	"context"
	"io"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/neat-go/neat/internal/session"
	"github.com/neat-go/neat/internal/util/peer"
)

// A testAcceptor's sessions echo.
type testAcceptor struct {
	*acceptor
	t        *testing.T
	refusals chan refusal
}

func startAcceptor(t *testing.T, limit int, timeout time.Duration) testAcceptor {
	folder, err := os.MkdirTemp("", "sock") //nolint:usetesting // t.TempDir may be too long for a socket
	if err != nil {
		t.Fatal(err)
	}
	listener, lock, err := claimSocket(filepath.Join(folder, "sock"))
	if err != nil {
		t.Fatal(err)
	}
	refusals := make(chan refusal, 8)
	d := &acceptor{
		listener: listener, grpc: newConnListener(listener.Addr()), log: slog.New(slog.DiscardHandler),
		limit: limit, timeout: timeout, refused: func(r refusal) { refusals <- r },
		session: func(_ context.Context, conn *net.UnixConn, _ peer.Identity) error {
			_, err := io.Copy(conn, conn)
			return err
		},
	}
	done := make(chan struct{})
	go func() { defer close(done); d.serve(t.Context()) }()
	t.Cleanup(func() { <-done; _ = lock.Close(); _ = os.RemoveAll(folder) })
	return testAcceptor{d, t, refusals}
}

func (d testAcceptor) connect(greeting string) net.Conn {
	conn, err := net.Dial("unix", d.listener.Addr().String())
	if err != nil {
		d.t.Fatal(err)
	}
	d.t.Cleanup(func() { _ = conn.Close() })
	_, _ = io.WriteString(conn, greeting) // it may have been turned away already
	return conn
}

func (d testAcceptor) reads(conn net.Conn, want string) {
	d.t.Helper()
	got := make([]byte, len(want))
	if _, err := io.ReadFull(conn, got); err != nil || string(got) != want {
		d.t.Errorf("read %q and %v, want %q", got, err, want)
	}
}

func (d testAcceptor) refuses(conn net.Conn, want refusal) {
	d.t.Helper()
	if reply, _ := io.ReadAll(conn); len(reply) > 0 {
		d.t.Errorf("the reply is %q", reply)
	}
	if got := <-d.refusals; got != want {
		d.t.Errorf("refused as %s, want %s", got, want)
	}
}

func TestAcceptorDispatchesAndLimits(t *testing.T) {
	d := startAcceptor(t, 3, time.Hour)
	d.connect("") // a silent client delays neither other clients nor the shutdown
	split := d.connect(session.Preface[:3])
	d.connect("PRI * HTTP/2.0")
	served, _ := d.grpc.Accept()
	d.reads(served, "PRI * HTTP/2.0")
	_, _ = io.WriteString(split, session.Preface[3:]+"hello")
	d.reads(split, "hello")

	d.refuses(d.connect(session.Preface), overLimit)
	_, _ = served.Close(), served.Close()
	if n := d.open.Total(); n != 2 {
		t.Errorf("%d connections are counted, want 2", n)
	}
	d.refuses(d.connect("NEAT/9\r\n"), unknownProtocol)
}

func TestAcceptorDropsSilentClients(t *testing.T) {
	d := startAcceptor(t, 3, 20*time.Millisecond)
	d.refuses(d.connect(""), silent)
	d.refuses(d.connect("NEAT"), silent)
}
