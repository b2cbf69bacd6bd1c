package api

import (
	"context"
	"crypto/ed25519"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/neat-go/neat/cib"
	"github.com/neat-go/neat/internal/engine"
	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/testtool/labtest"
	"github.com/neat-go/neat/internal/testtool/tier"
	"github.com/neat-go/neat/internal/util/paths"
)

// testTimeout bounds what should happen at once, on however busy a machine.
const testTimeout = 20 * time.Second

var required = engine.Required

const anyPort = "127.0.0.1:0"

func TestMain(m *testing.M) {
	_ = os.Setenv(paths.SocketVariable, "none")
	// The machine's own policies must not reach the tests.
	engine.DefaultPolicyDir = func() string { return "" }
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
		t.Errorf("%s = %v, want %v", what, got, want)
	}
}

func wantIs(t testing.TB, err, target error) {
	t.Helper()
	if !errors.Is(err, target) {
		t.Errorf("got error %v, want %v", err, target)
	}
}

// mentions checks an error's or a list's text.
func mentions(t testing.TB, value any, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if text := fmt.Sprint(value); !strings.Contains(text, part) {
			t.Errorf("%q does not mention %q", text, part)
		}
	}
}

func needLinux(t testing.TB) {
	t.Helper()
	if runtime.GOOS != "linux" {
		t.Skip("it needs Linux")
	}
}

func needMPTCP(t testing.TB) {
	t.Helper()
	if support := cib.Probe(cib.MPTCP); support.Answer != cib.Yes {
		tier.Require(t, errors.New("no MPTCP: "+support.Remedy))
	}
}

func bounded(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), testTimeout)
	t.Cleanup(cancel)
	return ctx
}

// own closes conn with the test, and keeps it from hanging.
func own[C net.Conn](t testing.TB, conn C) C {
	t.Cleanup(func() { _ = conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(testTimeout))
	return conn
}

func dial(t testing.TB, address string, options ...Option) *Flow {
	t.Helper()
	flow, err := Dial(bounded(t), address, options...)
	check(t, err)
	return own(t, flow)
}

func dialError(t testing.TB, address string, options ...Option) *Error {
	t.Helper()
	flow, err := Dial(bounded(t), address, options...)
	if err == nil {
		t.Fatalf("the dial gave %+v, want an error", own(t, flow).Report())
	}
	failure, ok := errors.AsType[*Error](err)
	if !ok {
		t.Fatalf("got a %T, want an *Error", err)
	}
	return failure
}

func listen(t testing.TB, address string, options ...Option) *Listener {
	t.Helper()
	l, err := Listen(t.Context(), address, options...)
	check(t, err)
	t.Cleanup(func() { _ = l.Close() })
	return l
}

// listenPlain is a TCP listener that knows nothing of NEAT or MPTCP.
func listenPlain(t testing.TB, address string) net.Listener {
	t.Helper()
	var config net.ListenConfig
	config.SetMultipathTCP(false)
	l, err := config.Listen(t.Context(), "tcp", address)
	check(t, err)
	t.Cleanup(func() { _ = l.Close() })
	return l
}

func dialPlain(t testing.TB, network, address string) net.Conn {
	t.Helper()
	conn, err := net.DialTimeout(network, address, testTimeout)
	check(t, err)
	return own(t, conn)
}

func accept(t testing.TB, l net.Listener) net.Conn {
	t.Helper()
	defer time.AfterFunc(testTimeout, func() { _ = l.Close() }).Stop()
	conn, err := l.Accept()
	check(t, err)
	return own(t, conn)
}

// pair returns the two ends of a flow on loopback.
func pair(t testing.TB, dialing, listening []Option) (client, server *Flow) {
	t.Helper()
	l := listen(t, anyPort, listening...)
	client = dial(t, l.Addr().String(), dialing...)
	return client, accept(t, l).(*Flow)
}

func with(options ...Option) []Option { return options }

// send checks that a text gets from one end to the other.
func send(t testing.TB, from io.Writer, to io.Reader, text string) {
	t.Helper()
	_, err := io.WriteString(from, text)
	check(t, err)
	got := make([]byte, len(text))
	_, err = io.ReadFull(to, got)
	check(t, err)
	equal(t, "what arrived", string(got), text)
}

func exchange(t testing.TB, a, b net.Conn) {
	t.Helper()
	send(t, a, b, "ping")
	send(t, b, a, "pong")
}

func payload(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return data
}

// background runs f, and returns a function that waits for it.
func background(t testing.TB, f func() error) (wait func()) {
	done := make(chan error, 1)
	go func() { done <- f() }()
	return func() { t.Helper(); check(t, <-done) }
}

// files gives the option for a folder with the given names and contents.
func files(t testing.TB, namesAndContents ...string) Option {
	t.Helper()
	dir := t.TempDir()
	for i := 0; i < len(namesAndContents); i += 2 {
		check(t, os.WriteFile(filepath.Join(dir, namesAndContents[i]), []byte(namesAndContents[i+1]), 0o600))
	}
	return WithPolicyDir(dir)
}

// rule gives the option for one policy that adds properties to every candidate.
func rule(t testing.TB, properties string) Option {
	t.Helper()
	return files(t, "rule.policy", `{"properties": {`+properties+`}}`)
}

func portOf(address net.Addr) uint16 { return netip.MustParseAddrPort(address.String()).Port() }

func at(host any, l interface{ Addr() net.Addr }) string {
	return net.JoinHostPort(fmt.Sprint(host), fmt.Sprint(portOf(l.Addr())))
}

var certificate = sync.OnceValue(func() tls.Certificate {
	key := ed25519.NewKeyFromSeed(payload(ed25519.SeedSize))
	template := &x509.Certificate{
		DNSNames: []string{"localhost", netem.ServerName}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(24 * time.Hour),
	}
	der, err := x509.CreateCertificate(rand.NewChaCha8([32]byte{}), template, template, key.Public(), key)
	if err != nil {
		panic(err)
	}
	leaf, err := x509.ParseCertificate(der)
	if err != nil {
		panic(err)
	}
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key, Leaf: leaf}
})

func serverTLS(protocols ...string) *tls.Config {
	return &tls.Config{Certificates: []tls.Certificate{certificate()}, NextProtos: protocols}
}

func clientTLS(protocols ...string) *tls.Config {
	roots := x509.NewCertPool()
	roots.AddCert(certificate().Leaf)
	return &tls.Config{RootCAs: roots, NextProtos: protocols}
}

// inLab runs f on a network of the given number of paths. Its process has a
// CIB of its own, so other tests cannot change the order of attempts.
func inLab(t *testing.T, paths int, f func(*testing.T, *netem.Network)) {
	t.Helper()
	t.Parallel()
	labtest.Run(t, netem.Topology{Links: make([]netem.Link, paths)}, f)
}

// serve is listen on the lab's server.
func serve(t *testing.T, n *netem.Network, address string, options ...Option) (l *Listener) {
	t.Helper()
	check(t, n.Server.Do(func() (err error) {
		l, err = Listen(t.Context(), address, options...)
		return err
	}))
	t.Cleanup(func() { _ = l.Close() })
	return l
}

// sent picks the packets that went one way between a listener's port and its clients.
func sent(packets []netem.Packet, direction netem.Direction, l net.Listener) (picked []netem.Packet) {
	port := portOf(l.Addr())
	for _, p := range packets {
		if p.Direction == direction && (direction == netem.ToServer && p.Dst.Port() == port || direction == netem.ToClient && p.Src.Port() == port) {
			picked = append(picked, p)
		}
	}
	return picked
}
