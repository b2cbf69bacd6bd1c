package guest

import (
	"bytes"
	"context"
	"errors"
	"math/rand/v2"
	"net/netip"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/testtool/labtest"
	"github.com/neat-go/neat/internal/testtool/vm"
	"github.com/neat-go/neat/transports"
	"github.com/neat-go/neat/transports/sctp/internal/assoc"
	"github.com/neat-go/neat/transports/sctp/internal/assoc/assoctest"
	"github.com/neat-go/neat/transports/sctp/internal/kernel"
)

func TestMain(m *testing.M) { vm.Main(m) }

// Each group waits for its own parallel tests, so that the next has the processor.
func TestKernels(t *testing.T) {
	vm.Run(t, func(t *testing.T) {
		t.Run("conformance", func(t *testing.T) {
			t.Run("IPv4", func(t *testing.T) { assoctest.Run(t, assoctest.Options{Stack: stack}) })
			t.Run("IPv6", func(t *testing.T) { assoctest.Run(t, assoctest.Options{Stack: unprivileged{}, Address: "[::1]:0"}) })
		})
		t.Run("sockets", testSockets)
		t.Run("delivery", testDelivery)
		t.Run("paths", testPaths)
		t.Run("over UDP", testOverUDP)
		t.Run("api", testAPI)
		t.Run("datapaths", testDatapaths)
		t.Run("MPTCP", testMPTCP)
	})
}

var stack kernel.Stack

// unprivileged has the buffers that an ordinary user gets under the default sysctls.
type unprivileged struct{ kernel.Stack }

func (u unprivileged) Dial(ctx context.Context, remote netip.AddrPort, config assoc.Config) (assoc.Association, error) {
	return u.Stack.Dial(ctx, remote, u.capped(config))
}

func (u unprivileged) Listen(ctx context.Context, address string, config assoc.Config) (assoc.Listener, error) {
	return u.Stack.Listen(ctx, address, u.capped(config))
}

func (unprivileged) capped(config assoc.Config) assoc.Config {
	for _, name := range []int{unix.SO_SNDBUF, unix.SO_RCVBUF} {
		config.Settings.Options = append(config.Settings.Options, transports.SocketOption{Level: unix.SOL_SOCKET, Name: name, Int: 212992})
	}
	return config
}

// hangTimeout only ends a test that hangs.
const hangTimeout = 40 * time.Second

var nearby = netem.Link{RTT: 10 * time.Millisecond}

// inLab runs f as a parallel subtest, on a network with the given paths.
func inLab(t *testing.T, name string, f func(*testing.T, *netem.Network), links ...netem.Link) {
	t.Run(name, func(t *testing.T) {
		t.Parallel()
		labtest.Run(t, netem.Topology{Links: links}, f)
	})
}

func bounded(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), hangTimeout)
	t.Cleanup(cancel)
	return ctx
}

func must(t *testing.T, err error) {
	t.Helper()
	wantIs(t, err, nil)
}

func wantIs(t *testing.T, err, target error) {
	t.Helper()
	if !errors.Is(err, target) {
		t.Fatalf("got error %v, want %v", err, target)
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(hangTimeout); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("never: %s", what)
		}
	}
}

// background runs f, and returns a function that waits for its result.
func background(f func() error) (wait func() error) {
	result := make(chan error, 1)
	go func() { result <- f() }()
	return func() error { return <-result }
}

func noise(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size)}).Read(data)
	return data
}

// listen listens on the server of n, or on this host if n is nil.
func listen(t *testing.T, n *netem.Network, s assoc.Stack, address string, config assoc.Config) (l assoc.Listener, at netip.AddrPort) {
	t.Helper()
	open := func() (err error) {
		l, err = s.Listen(t.Context(), address, config)
		return err
	}
	if n == nil {
		must(t, open())
	} else {
		must(t, n.Server.Do(open))
	}
	t.Cleanup(func() { _ = l.Close() })
	return l, netip.MustParseAddrPort(l.Addr().String())
}

func dial(t *testing.T, s assoc.Stack, remote netip.AddrPort, config assoc.Config) assoc.Association {
	t.Helper()
	a, err := s.Dial(bounded(t), remote, config)
	must(t, err)
	t.Cleanup(a.Abort)
	return a
}

func accept(t *testing.T, l assoc.Listener) assoc.Association {
	t.Helper()
	a, err := l.Accept()
	must(t, err)
	t.Cleanup(a.Abort)
	return a
}

func anyPort(addr netip.Addr) string { return netip.AddrPortFrom(addr, 0).String() }

// connect joins the client and the server of n by kernel SCTP.
func connect(t *testing.T, n *netem.Network, at netip.Addr, config assoc.Config) (client, server assoc.Association) {
	t.Helper()
	l, remote := listen(t, n, stack, anyPort(at), config)
	return dial(t, stack, remote, config), accept(t, l)
}

// receive returns the next whole message.
func receive(t *testing.T, from assoc.Association) (m assoc.Message) {
	t.Helper()
	for ctx, buffer := bounded(t), make([]byte, 16<<10); ; {
		piece, err := from.Receive(ctx, buffer)
		must(t, err)
		m.Stream, m.PPID, m.Data = piece.Stream, piece.PPID, append(m.Data, buffer[:piece.N]...)
		if piece.End {
			return m
		}
	}
}

func wantMessage(t *testing.T, from assoc.Association, data []byte) {
	t.Helper()
	if got := receive(t, from).Data; !bytes.Equal(got, data) {
		t.Fatalf("got %d bytes, %.20q, want %d, %.20q", len(got), got, len(data), data)
	}
}

// sendAndCheck sends one message, and checks that it arrives.
func sendAndCheck(t *testing.T, from, to assoc.Association, size int) {
	t.Helper()
	data := noise(size)
	must(t, from.Send(bounded(t), assoc.Message{Data: data}))
	wantMessage(t, to, data)
}

func TestAHostWithoutSCTPGetsARemedy(t *testing.T) {
	_, err := stack.Features()
	l, listenErr := stack.Listen(t.Context(), "127.0.0.1:0", assoc.Config{})
	if err == nil {
		must(t, listenErr)
		must(t, l.Close())
		return
	}
	wantIs(t, err, errors.ErrUnsupported)
	wantIs(t, listenErr, err)
	if !strings.Contains(err.Error(), "use SCTP over UDP") {
		t.Errorf("no remedy in %q", err)
	}
}
