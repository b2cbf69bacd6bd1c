package hosting

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/internal/daemon/flows"
	"github.com/neat-go/neat/internal/daemon/memory"
	"github.com/neat-go/neat/internal/session"
	"github.com/neat-go/neat/internal/util/paths"
	"github.com/neat-go/neat/internal/util/peer"
	"github.com/neat-go/neat/policy"
	_ "github.com/neat-go/neat/policy/rego"
)

// testTimeout bounds what should happen at once, on however busy a machine.
const testTimeout = 20 * time.Second

const denyAll = `{"properties": [[]]}`

var (
	root       = peer.Identity{}
	alice, bob = peer.Identity{UID: 70_001}, peer.Identity{UID: 70_002}
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s = %v, want %v", what, got, want)
	}
}

func wantIs(t testing.TB, err, target error) {
	t.Helper()
	if !errors.Is(err, target) {
		t.Errorf("got error %v, want %v", err, target)
	}
}

func mentions(t testing.TB, value any, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if text := fmt.Sprint(value); !strings.Contains(text, part) {
			t.Errorf("%q does not mention %q", text, part)
		}
	}
}

// folder makes a policy folder from names and contents.
func folder(t testing.TB, files ...string) string {
	t.Helper()
	dir := t.TempDir()
	for i := 0; i < len(files); i += 2 {
		check(t, os.WriteFile(filepath.Join(dir, files[i]), []byte(files[i+1]), 0o600))
	}
	return dir
}

// newSocket returns a path that is short enough, whatever the test's name.
func newSocket(t testing.TB) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "neat") //nolint:usetesting // see above
	check(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return filepath.Join(dir, "s")
}

// A daemon is an engine with what it needs.
type daemon struct {
	*Service
	rules atomic.Pointer[policy.Rules]
}

func newDaemon(dir string) (*daemon, error) {
	d := new(daemon)
	store, err := memory.Open("", nil)
	d.Service = New(Config{Rules: d.rules.Load, Memory: store, Flows: flows.New()})
	return d, errors.Join(err, d.load(dir))
}

func (d *daemon) load(dir string) error {
	rules, err := policy.Load(policy.Sources{Builtin: true, PolicyDir: dir, CIBDir: dir})
	d.rules.Store(rules)
	return err
}

func (d *daemon) list() []flows.Snapshot { return d.config.Flows.List(context.Background(), root) }

// serve returns once it listens.
func (d *daemon) serve(socket string) (stop func(), err error) {
	_ = os.Remove(socket) // a killed daemon's
	l, err := net.ListenUnix("unix", &net.UnixAddr{Name: socket, Net: "unix"})
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		for {
			conn, err := l.AcceptUnix()
			if err != nil {
				return
			}
			running.Go(func() {
				caller, _ := peer.Of(conn)
				_, _ = io.ReadFull(conn, make([]byte, len(session.Preface)))
				_ = d.ServeSession(ctx, conn, caller)
			})
		}
	})
	return func() { _ = l.Close(); cancel(); running.Wait() }, nil
}

// serveAt runs a daemon in this process.
func serveAt(t testing.TB, socket, dir string) (d *daemon, stop func()) {
	t.Helper()
	d, err := newDaemon(dir)
	check(t, err)
	stop, err = d.serve(socket)
	check(t, err)
	t.Cleanup(stop)
	return d, stop
}

// named runs a daemon in this process, and has the SDK use it.
func named(t testing.TB, dir string) *daemon {
	t.Helper()
	d, _ := serveAt(t, nameSocket(t), dir)
	return d
}

func nameSocket(t testing.TB) string {
	socket := newSocket(t)
	t.Setenv(paths.SocketVariable, socket)
	return socket
}

func echo(t testing.TB, l net.Listener) string {
	t.Cleanup(func() { _ = l.Close() })
	go func() {
		for {
			conn, err := l.Accept()
			if err != nil {
				return
			}
			go func() {
				defer conn.Close()
				_, _ = io.Copy(conn, conn)
			}()
		}
	}()
	return l.Addr().String()
}

func echoServer(t testing.TB) string {
	t.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	return echo(t, l)
}

func dial(t testing.TB, address string, options ...api.Option) *api.Flow {
	t.Helper()
	flow, err := api.Dial(t.Context(), address, options...)
	check(t, err)
	t.Cleanup(func() { _ = flow.Close() })
	return flow
}

func dialError(t testing.TB, address string, options ...api.Option) error {
	t.Helper()
	flow, err := api.Dial(t.Context(), address, options...)
	if err == nil {
		_ = flow.Close()
		t.Fatalf("the dial gave %+v, want an error", flow.Report())
	}
	return err
}

// ping has four bytes echoed.
func ping(t testing.TB, conn net.Conn) {
	t.Helper()
	check(t, conn.SetDeadline(time.Now().Add(testTimeout)))
	buffer := []byte("ping")
	_, err := conn.Write(buffer)
	check(t, err)
	_, err = io.ReadFull(conn, buffer)
	check(t, err)
}

func property(t testing.TB, text string) api.Option {
	t.Helper()
	p, err := policy.ParseProperty(text)
	check(t, err)
	return api.WithProperty(p)
}
