package mptcp_test

import (
	"errors"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/neat-go/neat/api"
	"github.com/neat-go/neat/cib"
	"github.com/neat-go/neat/internal/netem"
	"github.com/neat-go/neat/internal/testtool/labtest"
	"github.com/neat-go/neat/internal/testtool/tier"
	"github.com/neat-go/neat/internal/util/paths"
)

// testTimeout bounds what should happen at once, on however busy a machine.
const testTimeout = 20 * time.Second

var server = netip.AddrPortFrom(netem.ServerIPv4, 7000)

func TestMain(m *testing.M) {
	_ = os.Setenv(paths.SocketVariable, "none")
	goleak.VerifyTestMain(m)
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantIs(t *testing.T, err, target error) {
	t.Helper()
	if !errors.Is(err, target) {
		t.Errorf("got error %v, want %v", err, target)
	}
}

// inLab runs f on a network of one path, with a listener on its server.
func inLab(t *testing.T, f func(*testing.T, *netem.Network, net.Listener)) {
	if support := cib.Probe(cib.MPTCP); support.Answer != cib.Yes {
		tier.Require(t, errors.New("no MPTCP: "+support.Remedy))
	}
	t.Parallel()
	labtest.Run(t, netem.Topology{Links: make([]netem.Link, 1)}, func(t *testing.T, n *netem.Network) {
		var l net.Listener
		check(t, n.Server.Do(func() (err error) {
			l, err = api.Listen(t.Context(), ":7000", api.WithPolicyDir(t.TempDir()))
			return err
		}))
		defer l.Close()
		f(t, n, l)
	})
}

// own closes conn with the test, and keeps it from hanging.
func own[C net.Conn](t *testing.T, conn C) C {
	t.Cleanup(func() { _ = conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(testTimeout))
	return conn
}

func dial(t *testing.T) *api.Flow {
	t.Helper()
	flow, err := api.Dial(t.Context(), server.String(), api.WithTransports(api.MPTCP), api.WithPolicyDir(t.TempDir()))
	check(t, err)
	return own(t, flow)
}

func accept(t *testing.T, l net.Listener) *api.Flow {
	t.Helper()
	defer time.AfterFunc(testTimeout, func() { _ = l.Close() }).Stop()
	conn, err := l.Accept()
	check(t, err)
	return own(t, conn.(*api.Flow))
}

func payload(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return data
}

// inBackground runs f, and returns the channel on which its error comes.
func inBackground(f func() error) <-chan error {
	done := make(chan error, 1)
	go func() { done <- f() }()
	return done
}
