// Package daemontest runs neatd for a test, on temporary folders: inside the
// test's process, or as a child that can be signalled. It needs no TestMain.
//
//	d := daemontest.Start(t, daemontest.Config(t))
//	t.Setenv("NEAT_SOCKET", d.Socket)
package daemontest

import (
	"context"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/neat-go/neat/internal/daemon"
)

// AnyPort turns a server on at a free port, as the HTTP or Proxy field of a Config.
const AnyPort = "127.0.0.1:0"

// Config returns a configuration on fresh folders, of which the policy folder
// exists. It skips the test where the daemon cannot run.
func Config(t testing.TB) daemon.Config {
	t.Helper()
	if runtime.GOOS != "linux" {
		t.Skip("neatd needs Linux")
	}
	// Not t.TempDir, which is too long for a socket and closed to other users.
	root, err := os.MkdirTemp("", "neatd") //nolint:usetesting // see above
	check(t, err)
	t.Cleanup(func() { check(t, os.RemoveAll(root)) })
	check(t, os.Chmod(root, 0o755))
	config := daemon.Config{Socket: filepath.Join(root, "sock"), PolicyDir: filepath.Join(root, "policy"), StateDir: filepath.Join(root, "state")}
	check(t, os.Mkdir(config.PolicyDir, 0o755))
	return config
}

// An Instance is a daemon that is ready. HTTP and Proxy hold the real ports.
type Instance struct {
	daemon.Config
	t testing.TB
}

// A Daemon runs inside the test's process.
type Daemon struct {
	Instance
	once   sync.Once
	daemon *daemon.Daemon
}

// Start runs a daemon until the test ends. Unless config has a logger, the daemon logs to t.
func Start(t testing.TB, config daemon.Config) *Daemon {
	t.Helper()
	if config.Log == nil {
		config.Log = slog.New(slog.NewTextHandler(t.Output(), nil))
	}
	running, err := daemon.Start(config)
	check(t, err)
	config.HTTP, config.Proxy = running.HTTPAddr(), running.ProxyAddr()
	d := &Daemon{Instance: Instance{config, t}, daemon: running}
	t.Cleanup(d.Stop)
	return d
}

// Stop ends the daemon at once, and resets the flows that it carries.
func (d *Daemon) Stop() {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	d.Shutdown(ctx)
}

// Shutdown drains until ctx ends. Only the first call counts.
func (d *Daemon) Shutdown(ctx context.Context) {
	d.once.Do(func() {
		if err := d.daemon.Shutdown(ctx); err != nil {
			d.t.Error(err)
		}
	})
}

// Token returns the token for REST.
func (i Instance) Token() string {
	i.t.Helper()
	token, err := os.ReadFile(filepath.Join(i.StateDir, "token"))
	check(i.t, err)
	return strings.TrimSpace(string(token))
}

// GRPC returns a client that lasts until the test ends.
func (i Instance) GRPC() *grpc.ClientConn {
	i.t.Helper()
	return i.client(func() (net.Conn, error) { return net.Dial("unix", i.Socket) })
}

func (i Instance) client(dial func() (net.Conn, error)) *grpc.ClientConn {
	i.t.Helper()
	conn, err := grpc.NewClient("passthrough:///neatd", grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithContextDialer(func(context.Context, string) (net.Conn, error) { return dial() }))
	check(i.t, err)
	i.t.Cleanup(func() { _ = conn.Close() })
	return conn
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
