package proxy

import (
	"bufio"
	"context"
	"encoding/base64"
	"errors"
	"io"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/internal/daemon/flows"
	"github.com/neat-go/neat/internal/daemon/hosting"
	"github.com/neat-go/neat/internal/daemon/memory"
	"github.com/neat-go/neat/internal/engine"
	"github.com/neat-go/neat/internal/testtool/tier"
	"github.com/neat-go/neat/internal/testtool/wait"
	"github.com/neat-go/neat/internal/util/peer"
	"github.com/neat-go/neat/policy"
)

// testTimeout is how long anything may take on a busy machine.
const testTimeout = 20 * time.Second

func TestMain(m *testing.M) {
	_ = os.Setenv("NEAT_SOCKET", "none")
	goleak.VerifyTestMain(m)
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %#v, want %#v", what, got, want)
	}
}

func receive[T any](t testing.TB, c <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-c:
	case <-time.After(testTimeout):
		t.Fatal("nothing arrived")
	}
	return value
}

func randomBytes(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return data
}

// A rig is a proxy in front of a real engine.
type rig struct {
	*Server
	address string
	flows   *flows.Registry
}

// newRig returns a proxy that does not serve yet, with the given policy, if any.
func newRig(t testing.TB, policyText string) *rig {
	t.Helper()
	dir := t.TempDir()
	if policyText != "" {
		check(t, os.WriteFile(filepath.Join(dir, "test.policy"), []byte(policyText), 0o600))
	}
	rules, err := policy.Load(policy.Sources{Builtin: true, PolicyDir: dir})
	check(t, err)
	store, err := memory.Open(t.TempDir(), slog.New(slog.DiscardHandler))
	check(t, err)
	t.Cleanup(func() { store.Close() })
	r := &rig{flows: flows.New()}
	e := hosting.New(hosting.Config{Rules: func() *policy.Rules { return rules }, Memory: store, Flows: r.flows})
	r.Server = New(Config{Dial: func(ctx context.Context, caller peer.Identity, address string, options ...api.Option) (*engine.Flow, error) {
		return e.Dial(ctx, hosting.Request{Caller: caller, Origin: flows.Proxy, Address: address, Options: options})
	}})
	return r
}

func (r *rig) serve(t testing.TB) *rig { return r.serveOn(t, listen(t, "127.0.0.1:0")) }

func (r *rig) serveOn(t testing.TB, listener net.Listener) *rig {
	r.address = listener.Addr().String()
	served := make(chan error, 1)
	go func() { served <- r.Serve(listener) }()
	t.Cleanup(func() {
		_ = r.Shutdown(t.Context()) // the context has ended, so this resets all clients
		check(t, receive(t, served))
		equal(t, "flows left", len(r.list()), 0)
	})
	return r
}

func start(t testing.TB) *rig { return newRig(t, "").serve(t) }

func (r *rig) list() []flows.Snapshot { return r.flows.List(context.Background(), peer.Identity{}) }

func (r *rig) awaitIdle(t testing.TB) {
	t.Helper()
	wait.Until(t, "the proxy has no client", func() bool {
		r.mu.Lock()
		defer r.mu.Unlock()
		return len(r.clients) == 0
	})
}

// holdDials makes each dial wait until release is called, and sends the dial's context on
// dials.
func (r *rig) holdDials() (dials <-chan context.Context, release func()) {
	contexts, gate, dial := make(chan context.Context, 1), make(chan struct{}), r.config.Dial
	r.config.Dial = func(ctx context.Context, caller peer.Identity, address string, options ...api.Option) (*engine.Flow, error) {
		contexts <- ctx
		select {
		case <-gate:
			return dial(ctx, caller, address, options...)
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	return contexts, func() { close(gate) }
}

func listen(t testing.TB, address string) *net.TCPListener {
	t.Helper()
	var config net.ListenConfig
	config.SetMultipathTCP(false)
	listener, err := config.Listen(t.Context(), "tcp", address)
	if err != nil && address == "[::1]:0" {
		tier.Require(t, err) // the machine has no IPv6
	}
	check(t, err)
	t.Cleanup(func() { listener.Close() })
	return listener.(*net.TCPListener)
}

func adopt(t testing.TB, conn net.Conn, err error) *net.TCPConn {
	t.Helper()
	check(t, err)
	t.Cleanup(func() { conn.Close() })
	check(t, conn.SetDeadline(time.Now().Add(testTimeout)))
	return conn.(*net.TCPConn)
}

func accept(t testing.TB, listener *net.TCPListener) *net.TCPConn {
	t.Helper()
	check(t, listener.SetDeadline(time.Now().Add(testTimeout)))
	conn, err := listener.Accept()
	return adopt(t, conn, err)
}

// connect opens a connection and sends text.
func connect(t testing.TB, address, text string) *net.TCPConn {
	t.Helper()
	conn, err := net.Dial("tcp", address)
	client := adopt(t, conn, err)
	if text != "" {
		send(t, client, text)
	}
	return client
}

func send(t testing.TB, conn net.Conn, text string) {
	t.Helper()
	_, err := io.WriteString(conn, text)
	check(t, err)
}

func expect(t testing.TB, conn io.Reader, want string) {
	t.Helper()
	got := make([]byte, len(want))
	if n, err := io.ReadFull(conn, got); err != nil || string(got) != want {
		t.Fatalf("got %.300q, %v; want %.300q", got[:n], err, want)
	}
}

// rest reads up to a clean EOF.
func rest(t testing.TB, conn io.Reader) string {
	t.Helper()
	data, err := io.ReadAll(conn)
	check(t, err)
	return string(data)
}

func expectReset(t testing.TB, conn net.Conn) {
	t.Helper()
	if _, err := io.Copy(io.Discard, conn); !errors.Is(err, syscall.ECONNRESET) {
		t.Errorf("reading ended with %v, want a reset", err)
	}
}

func response(t testing.TB, conn io.Reader) (status int, header http.Header, body string) {
	t.Helper()
	resp, err := http.ReadResponse(bufio.NewReader(conn), nil)
	check(t, err)
	defer resp.Body.Close()
	return resp.StatusCode, resp.Header, rest(t, resp.Body)
}

const (
	established   = "HTTP/1.1 200 Connection established\r\n\r\n"
	socksGreeting = "\x05\x01\x00"
)

func httpConnect(target, headers string) string {
	return "CONNECT " + target + " HTTP/1.1\r\n" + headers + "\r\n"
}

func basic(user, password string) string {
	return "Proxy-Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte(user+":"+password)) + "\r\n"
}

func lengthPrefixed(text string) string { return string([]byte{byte(len(text))}) + text }

func socksLogin(user, password string) string {
	return "\x05\x02\x00\x02" + "\x01" + lengthPrefixed(user) + lengthPrefixed(password)
}

func socksConnect(target string) string {
	host, service, _ := net.SplitHostPort(target)
	number, _ := net.LookupPort("tcp", service)
	port := string([]byte{byte(number >> 8), byte(number)})
	switch ip := net.ParseIP(host); {
	case ip == nil:
		return "\x05\x01\x00\x03" + lengthPrefixed(host) + port
	case ip.To4() != nil:
		return "\x05\x01\x00\x01" + string(ip.To4()) + port
	default:
		return "\x05\x01\x00\x04" + string(ip) + port
	}
}

// tunnelTo returns both ends of a new tunnel.
func (r *rig) tunnelTo(t testing.TB, origin *net.TCPListener) (client, server *net.TCPConn) {
	t.Helper()
	client = connect(t, r.address, httpConnect(origin.Addr().String(), ""))
	expect(t, client, established)
	return client, accept(t, origin)
}

func (r *rig) tunnel(t testing.TB) (client, server *net.TCPConn) {
	t.Helper()
	return r.tunnelTo(t, listen(t, "127.0.0.1:0"))
}
