package rpc

import (
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"

	"github.com/neat-go/neat/cib"
	"github.com/neat-go/neat/internal/daemon/flows"
	"github.com/neat-go/neat/internal/daemon/hosting"
	"github.com/neat-go/neat/internal/daemon/memory"
	"github.com/neat-go/neat/internal/daemon/policies"
	"github.com/neat-go/neat/internal/testtool/wait"
	"github.com/neat-go/neat/internal/util/peer"
	neatv1 "github.com/neat-go/neat/proto/neat/v1"
)

// timeout bounds what should happen at once, on however busy a machine.
const timeout = time.Minute

var (
	admin = peer.Identity{UID: 0, PID: 1}
	alice = peer.Identity{UID: 71001, PID: 2, Executable: "/bin/caf\xe9"}
	bob   = peer.Identity{UID: 71002, PID: 3}
)

func TestMain(m *testing.M) {
	_ = os.Setenv("NEAT_SOCKET", "none")
	goleak.VerifyTestMain(m)
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantStatus(t testing.TB, err error, code codes.Code, words string) {
	t.Helper()
	if s := status.Convert(err); s.Code() != code || !strings.Contains(s.Message(), words) {
		t.Errorf("got %v; want %v with %q", err, code, words)
	}
}

func errorOf[T any](_ T, err error) error { return err }

func payload(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{1}).Read(data)
	return data
}

// A daemon is a server with all its parts, on sockets of its own.
type daemon struct {
	Config
	t         testing.TB
	ctx       context.Context
	policyDir string
	service   *Service
	server    *Server
}

func newDaemon(t testing.TB, adjust ...func(*Service)) *daemon {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), timeout)
	d := &daemon{t: t, ctx: ctx, policyDir: t.TempDir()}
	d.Config = Config{
		Flows: flows.New(), System: cib.New(), Memory: must(memory.Open("", nil)),
		Policies: must(policies.Open(policies.Config{Dir: d.policyDir})),
	}
	d.Hosting = hosting.New(hosting.Config{Rules: d.Policies.Rules, Memory: d.Memory, Flows: d.Flows})
	d.service = New(d.Config)
	for _, f := range adjust {
		f(d.service)
	}
	d.server = NewServer(d.service)
	t.Cleanup(func() {
		cancel()
		d.server.Stop()
		wait.Until(t, "every flow is closed", func() bool { return d.Flows.Counts()[flows.GRPC] == 0 })
		check(t, errors.Join(d.Memory.Close(), d.System.Close()))
	})
	return d
}

func (d *daemon) unixListener() net.Listener {
	dir := must(os.MkdirTemp("", "rpc")) // t.TempDir can be too long for a socket's name
	d.t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return must(net.Listen("unix", filepath.Join(dir, "socket")))
}

// socket returns the path of a socket on which every client counts as user.
func (d *daemon) socket(user peer.Identity) string {
	listener := d.unixListener()
	go func() { _ = d.server.Serve(userListener{listener, user}) }()
	return listener.Addr().String()
}

type userListener struct {
	net.Listener
	user peer.Identity
}

func (l userListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	return userConn{conn, l.user}, err
}

type userConn struct {
	net.Conn
	user peer.Identity
}

func (c userConn) Identity() peer.Identity { return c.user }

// A client has gRPC's default settings.
type client struct {
	neatv1.FlowServiceClient
	neatv1.CibServiceClient
	neatv1.PolicyServiceClient
	conn *grpc.ClientConn
	t    testing.TB
	ctx  context.Context
}

func (d *daemon) client(user peer.Identity) *client { return d.connect("unix:" + d.socket(user)) }

func (d *daemon) connect(target string, options ...grpc.DialOption) *client {
	conn := must(grpc.NewClient(target, append(options, grpc.WithTransportCredentials(insecure.NewCredentials()))...))
	d.t.Cleanup(func() { _ = conn.Close() })
	return &client{neatv1.NewFlowServiceClient(conn), neatv1.NewCibServiceClient(conn), neatv1.NewPolicyServiceClient(conn), conn, d.t, d.ctx}
}

// A call is a dialled flow.
type call struct {
	neatv1.FlowService_DialClient
	opened *neatv1.Opened
	cancel context.CancelFunc
}

func (c *client) dial(address string, intent *neatv1.Intent) (*call, error) {
	ctx, cancel := context.WithCancel(c.ctx)
	c.t.Cleanup(cancel)
	stream, err := c.Dial(ctx)
	if err != nil {
		return nil, err
	}
	_ = stream.Send(&neatv1.DialRequest{Kind: &neatv1.DialRequest_Open_{Open: &neatv1.DialRequest_Open{Address: address, Intent: intent}}}) // Recv has the cause
	first, err := stream.Recv()
	return &call{stream, first.GetOpened(), cancel}, err
}

// pair returns a dialled flow, and the plain socket at its other end.
func (c *client) pair(intent *neatv1.Intent) (*call, *net.TCPConn) {
	c.t.Helper()
	listener := tcpListener(c.t)
	flow, err := c.dial(listener.Addr().String(), intent)
	check(c.t, err)
	return flow, acceptTCP(c.t, listener)
}

func tcpListener(t testing.TB) net.Listener {
	var config net.ListenConfig
	config.SetMultipathTCP(false)
	listener := must(config.Listen(t.Context(), "tcp", "127.0.0.1:0"))
	t.Cleanup(func() { _ = listener.Close() })
	return listener
}

func acceptTCP(t testing.TB, listener net.Listener) *net.TCPConn {
	check(t, listener.(*net.TCPListener).SetDeadline(time.Now().Add(timeout)))
	return bounded(t, must(listener.Accept()))
}

func bounded(t testing.TB, conn net.Conn) *net.TCPConn {
	t.Cleanup(func() { _ = conn.Close() })
	check(t, conn.SetDeadline(time.Now().Add(timeout)))
	return conn.(*net.TCPConn)
}

func (c *call) id() uint64 { return c.opened.GetFlow().GetId() }

func (c *call) write(data []byte) error {
	return c.Send(&neatv1.DialRequest{Kind: &neatv1.DialRequest_Data{Data: data}})
}

func (c *call) closeWrite() error {
	return c.Send(&neatv1.DialRequest{Kind: &neatv1.DialRequest_CloseWrite{CloseWrite: &neatv1.CloseWrite{}}})
}

type response interface {
	GetData() []byte
	GetCloseWrite() *neatv1.CloseWrite
	GetClosed() *neatv1.Flow
}

// readAll returns the data up to the peer's half-close, or up to an error.
func readAll[R response](receive func() (R, error)) (data []byte, err error) {
	for {
		message, err := receive()
		if err != nil || message.GetCloseWrite() != nil {
			return data, err
		}
		data = append(data, message.GetData()...)
	}
}

// finish expects the last message and the status OK.
func finish[R response](t testing.TB, receive func() (R, error)) *neatv1.Flow {
	t.Helper()
	last, err := receive()
	check(t, err)
	if _, err := receive(); last.GetClosed() == nil || !errors.Is(err, io.EOF) {
		t.Fatalf("the call ended with %v and %v", last, err)
	}
	return last.GetClosed()
}

// firstError returns the error of a streaming call, whose status arrives in place of its first
// message.
func firstError[R any, S interface{ Recv() (R, error) }](stream S, err error) error {
	if err != nil {
		return err
	}
	return errorOf(stream.Recv())
}
