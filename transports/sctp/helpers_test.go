package sctp

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/netip"
	"sync"
	"testing"

	"github.com/neat-go/neat/transports"
	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func wantIs(t testing.TB, err, target error) {
	t.Helper()
	if !errors.Is(err, target) {
		t.Fatalf("got error %v, want %v", err, target)
	}
}

func check(t testing.TB, err error) {
	t.Helper()
	wantIs(t, err, nil)
}

// A fixture is a listener, and a separate transport that dials it.
type fixture struct {
	testing.TB
	client, server *transport
	listener       transports.Listener
	address        netip.AddrPort
}

func newFixture(t testing.TB, client, server transports.Multiplexer, settings transports.Settings) *fixture {
	s := &fixture{TB: t, client: client.(*transport), server: server.(*transport)}
	s.listen("127.0.0.1:0", settings)
	t.Cleanup(s.stop)
	return s
}

func loopback(t testing.TB) *fixture {
	return newFixture(t, NewOverUDP(), NewOverUDP(), transports.Settings{})
}

func (s *fixture) listen(address string, settings transports.Settings) {
	var err error
	s.listener, err = s.server.Listen(s.Context(), address, settings)
	check(s, err)
	s.address = netip.MustParseAddrPort(s.listener.Addr().String())
}

// stop also breaks the flows that a test left open.
func (s *fixture) stop() {
	_ = s.listener.Close()
	abort(s.client)
	abort(s.server)
}

func abort(t *transport) {
	t.mu.Lock()
	for session := range t.sessions {
		session.Abort()
	}
	t.mu.Unlock()
	_ = t.Drain(context.Background())
}

func (s *fixture) dial(settings transports.Settings) transports.Stream {
	s.Helper()
	conn, err := s.client.Dial(s.Context(), s.address, settings)
	check(s, err)
	return conn.Data.(transports.Stream)
}

func (s *fixture) accept() transports.Stream {
	s.Helper()
	conn, err := s.listener.Accept()
	check(s, err)
	return conn.Data.(transports.Stream)
}

// echo answers each flow with what it sent, until the listener closes.
func (s *fixture) echo() {
	go func(l transports.Listener) {
		for {
			conn, err := l.Accept()
			if err != nil {
				return
			}
			go func() {
				request, _ := io.ReadAll(conn.Data)
				_, _ = conn.Data.Write(request)
				_ = conn.Data.Close()
			}()
		}
	}(s.listener)
}

// request uses a new flow to the echo server.
func (s *fixture) request(ctx context.Context, data []byte) error {
	conn, err := s.client.Dial(ctx, s.address, transports.Settings{})
	if err != nil {
		return err
	}
	_, err = conn.Data.Write(data)
	err = errors.Join(err, conn.CloseWrite())
	reply, readErr := io.ReadAll(conn.Data)
	if readErr == nil && !bytes.Equal(reply, data) {
		readErr = errors.New("the reply differs")
	}
	return errors.Join(err, readErr, conn.Data.Close())
}

func (s *fixture) requestsAtOnce(count int) {
	var requests sync.WaitGroup
	for i := range count {
		requests.Go(func() {
			if err := s.request(s.Context(), []byte{byte(i), byte(i >> 8)}); err != nil {
				s.Error(err)
			}
		})
	}
	requests.Wait()
}

func (s *fixture) associations() int {
	s.client.mu.Lock()
	defer s.client.mu.Unlock()
	return len(s.client.sessions)
}

func pass(t testing.TB, from, to transports.Stream) {
	t.Helper()
	_, err := from.Write([]byte("ping"))
	check(t, err)
	if got, err := to.ReadMessage(); err != nil || string(got) != "ping" {
		t.Fatalf("got %q, %v", got, err)
	}
}
