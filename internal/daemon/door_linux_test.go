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

// A testDoor's sessions echo.
type testDoor struct {
	*door
	t        *testing.T
	refusals chan refusal
}

func openDoor(t *testing.T, limit int, patience time.Duration) testDoor {
	folder, err := os.MkdirTemp("", "door") //nolint:usetesting // t.TempDir may be too long for a socket
	if err != nil {
		t.Fatal(err)
	}
	listener, lock, err := claimSocket(filepath.Join(folder, "sock"))
	if err != nil {
		t.Fatal(err)
	}
	refusals := make(chan refusal, 8)
	d := &door{
		listener: listener, grpc: newHandover(listener.Addr()), log: slog.New(slog.DiscardHandler),
		limit: limit, patience: patience, open: make(map[int]int), refused: func(r refusal) { refusals <- r },
		session: func(_ context.Context, conn *net.UnixConn, _ peer.Identity) error {
			_, err := io.Copy(conn, conn)
			return err
		},
	}
	done := make(chan struct{})
	go func() { defer close(done); d.serve(t.Context()) }()
	t.Cleanup(func() { <-done; _ = lock.Close(); _ = os.RemoveAll(folder) })
	return testDoor{d, t, refusals}
}

func (d testDoor) knock(greeting string) net.Conn {
	conn, err := net.Dial("unix", d.listener.Addr().String())
	if err != nil {
		d.t.Fatal(err)
	}
	d.t.Cleanup(func() { _ = conn.Close() })
	_, _ = io.WriteString(conn, greeting) // it may have been turned away already
	return conn
}

func (d testDoor) reads(conn net.Conn, want string) {
	d.t.Helper()
	got := make([]byte, len(want))
	if _, err := io.ReadFull(conn, got); err != nil || string(got) != want {
		d.t.Errorf("read %q and %v, want %q", got, err, want)
	}
}

func (d testDoor) refuses(conn net.Conn, want refusal) {
	d.t.Helper()
	if reply, _ := io.ReadAll(conn); len(reply) > 0 {
		d.t.Errorf("the reply is %q", reply)
	}
	if got := <-d.refusals; got != want {
		d.t.Errorf("refused as %s, want %s", got, want)
	}
}

func TestDoorSortsAndBounds(t *testing.T) {
	d := openDoor(t, 3, time.Hour)
	d.knock("") // one that never speaks holds up nobody, and not the end either
	split := d.knock(session.Preface[:3])
	d.knock("PRI * HTTP/2.0")
	served, _ := d.grpc.Accept()
	d.reads(served, "PRI * HTTP/2.0")
	_, _ = io.WriteString(split, session.Preface[3:]+"hello")
	d.reads(split, "hello")

	d.refuses(d.knock(session.Preface), overLimit)
	_, _ = served.Close(), served.Close()
	if n := d.connections(); n != 2 {
		t.Errorf("%d connections are counted, want 2", n)
	}
	d.refuses(d.knock("NEAT/9\r\n"), unknownProtocol)
}

func TestDoorDropsTheSilent(t *testing.T) {
	d := openDoor(t, 3, 20*time.Millisecond)
	d.refuses(d.knock(""), silent)
	d.refuses(d.knock("NEAT"), silent)
}
