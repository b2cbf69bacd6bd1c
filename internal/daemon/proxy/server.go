// Package proxy gives unmodified programs policy, racing and background
// transfer. One port serves SOCKS5, HTTP CONNECT and plain http:// requests.
//
// A connection passes through three stages: the handshake, during which it counts as pending;
// the dial; and a tunnel, which carries its data. After a plain HTTP request it is pending
// again until the next request has been read.
package proxy

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"time"

	"github.com/neat-go/neat/internal/engine"
	"github.com/neat-go/neat/internal/util/peer"
	"github.com/neat-go/neat/policy"
)

// Config is what a [Server] needs.
type Config struct {
	// Dial opens a flow for a client.
	Dial func(ctx context.Context, caller peer.Identity, address string, options ...engine.Option) (*engine.Flow, error)
	// SocketOwner, if set, returns the user on whose behalf the daemon holds the socket with the
	// given addresses. The kernel names the daemon as the owner of such a socket, for example
	// that of a gRPC flow to this proxy.
	SocketOwner func(local, remote netip.AddrPort) (caller peer.Identity, found bool)
	// Rules, if set, returns the policy rules in force. Once they change, an open flow takes
	// no further plain HTTP request.
	Rules func() *policy.Rules
	// Password is required of every client, unless it is empty.
	Password string
	// Log gets the refusals, whose cause SOCKS cannot carry. It may be nil.
	Log *slog.Logger
}

// A Server is a proxy. It is safe for concurrent use.
type Server struct {
	config  Config
	pending pendingConns

	// handshakeTimeout leaves room for a few retransmissions.
	handshakeTimeout time.Duration
	// dialTimeout ends a dial well before the kernel's two minutes.
	dialTimeout time.Duration

	active     sync.WaitGroup // counts clients
	gitWarning sync.Once

	mu        sync.Mutex
	listeners map[net.Listener]netip.AddrPort
	clients   map[*net.TCPConn]func() // each with a function that resets it
	draining  bool
	resetting bool // the time for draining is up
}

// New returns a server that has no listener yet.
func New(config Config) *Server {
	if config.Log == nil {
		config.Log = slog.New(slog.DiscardHandler)
	}
	if config.Rules == nil {
		config.Rules = func() *policy.Rules { return nil }
	}
	return &Server{
		config:           config,
		pending:          pendingConns{capacity: maxHandshakes},
		handshakeTimeout: 10 * time.Second,
		dialTimeout:      30 * time.Second,
		listeners:        make(map[net.Listener]netip.AddrPort),
		clients:          make(map[*net.TCPConn]func()),
	}
}

// Serve serves the clients of a [*net.TCPListener], and closes it. It returns
// nil after [Server.Shutdown].
func (s *Server) Serve(listener net.Listener) error {
	defer listener.Close()
	tcp, ok := listener.(*net.TCPListener)
	if !ok {
		return fmt.Errorf("the proxy needs a plain TCP listener, not a %T", listener)
	}
	s.mu.Lock()
	draining := s.draining
	s.listeners[listener] = addrPort(listener.Addr())
	s.mu.Unlock()
	if draining {
		return nil
	}
	var warned time.Time
	for {
		conn, err := tcp.AcceptTCP()
		switch {
		case err == nil:
			s.admit(conn)
		case s.isDraining():
			return nil
		case errors.Is(err, net.ErrClosed), errors.Is(err, syscall.EINVAL):
			return fmt.Errorf("proxy: %w", err)
		default: // out of descriptors or memory, or one connection's fault
			if time.Since(warned) > time.Minute {
				warned = time.Now()
				s.config.Log.Warn("the proxy cannot accept, and keeps trying; check the limit on open files", "error", err)
			}
			if !s.pending.evict() {
				time.Sleep(retryInterval)
			}
		}
	}
}

func (s *Server) admit(conn *net.TCPConn) {
	removePending := s.pending.add(conn)
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.draining {
		removePending()
		_ = conn.Close()
		return
	}
	ctx, cancel := context.WithCancel(context.Background())
	s.clients[conn] = func() { reset(conn); cancel() }
	s.active.Add(1)
	go func() {
		defer cancel()
		if t := s.establish(ctx, conn, removePending); t != nil {
			s.onReset(conn, t.abort)
			t.start(func() { s.forget(conn) })
			return
		}
		_ = conn.Close()
		s.forget(conn)
	}()
}

// onReset sets the function that Shutdown calls to reset a client.
func (s *Server) onReset(conn *net.TCPConn, abort func()) {
	s.mu.Lock()
	s.clients[conn] = abort
	late := s.resetting
	s.mu.Unlock()
	if late {
		abort()
	}
}

func (s *Server) forget(conn *net.TCPConn) {
	s.mu.Lock()
	delete(s.clients, conn)
	s.mu.Unlock()
	s.active.Done()
}

func (s *Server) isDraining() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.draining
}

// Shutdown stops accepting, drops the clients that have not asked for anything
// yet, and waits for the others. If ctx ends first, it resets both sides of
// every flow and returns the context's error.
func (s *Server) Shutdown(ctx context.Context) error {
	s.mu.Lock()
	s.draining = true
	for listener := range s.listeners {
		_ = listener.Close()
	}
	s.mu.Unlock()
	s.pending.clear()

	cut := make(chan bool, 1)
	stop := context.AfterFunc(ctx, func() { cut <- s.resetAll() })
	s.active.Wait()
	if !stop() && <-cut {
		return ctx.Err()
	}
	return nil
}

// resetAll reports whether there was a client to reset.
func (s *Server) resetAll() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.resetting = true
	for _, abort := range s.clients {
		abort()
	}
	return len(s.clients) > 0
}

// isLoop reports whether conn leads back to this proxy, which would then take the daemon for
// the client. Checking the connected socket covers every name and spelling of the address.
func (s *Server) isLoop(conn net.Conn) bool {
	if _, isTCP := conn.RemoteAddr().(*net.TCPAddr); !isTCP {
		return false
	}
	local, remote := addrPort(conn.LocalAddr()), addrPort(conn.RemoteAddr())
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, own := range s.listeners {
		if own == remote || own.Port() == remote.Port() && own.Addr().IsUnspecified() &&
			(remote.Addr() == local.Addr() || isOwnAddress(remote.Addr())) {
			return true
		}
	}
	return false
}

func isOwnAddress(ip netip.Addr) bool {
	if ip.IsLoopback() || ip.IsUnspecified() {
		return true
	}
	addresses, err := net.InterfaceAddrs()
	for _, address := range addresses {
		if network, ok := address.(*net.IPNet); ok && network.IP.Equal(ip.AsSlice()) {
			return true
		}
	}
	return err != nil // in doubt, refuse
}

// addrPort returns an address of any transport in a form that can be compared.
func addrPort(address net.Addr) netip.AddrPort {
	ap, _ := netip.ParseAddrPort(address.String()) // every transport writes it so
	return netip.AddrPortFrom(ap.Addr().Unmap().WithZone(""), ap.Port())
}
