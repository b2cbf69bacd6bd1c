package quic

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	quicgo "github.com/quic-go/quic-go"
	"golang.org/x/net/ipv4"

	"github.com/neat-go/neat/internal/util/errno"
	"github.com/neat-go/neat/transports"
)

// quietBuffers keeps quic-go from writing to the standard logger that it wanted larger socket
// buffers, as it would for every ordinary user of Linux. It has no other switch for that.
var quietBuffers = sync.OnceFunc(func() {
	const variable = "QUIC_GO_DISABLE_RECEIVE_BUFFER_WARNING"
	if _, set := os.LookupEnv(variable); !set {
		_ = os.Setenv(variable, "true") // otherwise the warning appears once
	}
})

// A socket is the UDP socket beneath quic-go. It hides the errors that concern only one
// packet, each of which would end the connection.
type socket struct {
	bound     atomic.Pointer[binding]
	transport *quicgo.Transport
	effect    transports.Effect
	// onError is told of the hidden errors. It is set only for a dial, whose socket is connected.
	onError  func(error)
	released chan struct{}
}

// A binding is the system's socket, which can be replaced without quic-go's knowledge.
type binding struct {
	*net.UDPConn
	batches *ipv4.PacketConn // it reads IPv6 too
}

var _ quicgo.OOBCapablePacketConn = (*socket)(nil)

func newSocket(conn *net.UDPConn, effect transports.Effect, onError func(error)) *socket {
	quietBuffers()
	s := &socket{effect: effect, onError: onError, released: make(chan struct{})}
	s.bound.Store(&binding{conn, ipv4.NewPacketConn(conn)})
	s.transport = &quicgo.Transport{Conn: s}
	return s
}

// rebind makes s use the system's socket of another, which quic-go has not used.
func (s *socket) rebind(other *socket) { _ = s.bound.Swap(other.bound.Load()).Close() }

func (s *socket) Close() error                          { return s.bound.Load().Close() }
func (s *socket) LocalAddr() net.Addr                   { return s.bound.Load().LocalAddr() }
func (s *socket) SyscallConn() (syscall.RawConn, error) { return s.bound.Load().SyscallConn() }
func (s *socket) SetDeadline(t time.Time) error         { return s.bound.Load().SetDeadline(t) }
func (s *socket) SetReadDeadline(t time.Time) error     { return s.bound.Load().SetReadDeadline(t) }
func (s *socket) SetWriteDeadline(t time.Time) error    { return s.bound.Load().SetWriteDeadline(t) }
func (s *socket) SetReadBuffer(bytes int) error         { return s.bound.Load().SetReadBuffer(bytes) }
func (s *socket) SetWriteBuffer(bytes int) error        { return s.bound.Load().SetWriteBuffer(bytes) }

func (s *socket) localAddr() netip.AddrPort { return unmap(s.LocalAddr().(*net.UDPAddr).AddrPort()) }

// release closes the socket, and ends all connections that have used it. Close alone does not.
func (s *socket) release() {
	close(s.released)
	_ = s.transport.Close() // it fails only for a socket of its own
	_ = s.Close()           // it may have been closed after a migration
}

// read repeats a read until it gives a packet, or an error that must end the connections.
func (s *socket) read(from func(*binding) error) error {
	for {
		b := s.bound.Load()
		switch err := from(b); {
		case err == nil:
			return nil
		case b != s.bound.Load():
		case errors.Is(err, net.ErrClosed):
			<-s.released
			return err
		case !is[syscall.Errno](err):
			return err
		case s.onError != nil && !errno.Is(err, syscall.EMSGSIZE): // it is from ICMP
			s.onError(err)
		}
	}
}

func (s *socket) ReadBatch(messages []ipv4.Message, flags int) (n int, err error) {
	err = s.read(func(b *binding) (err error) {
		n, err = b.batches.ReadBatch(messages, flags)
		return err
	})
	return n, err
}

func (s *socket) ReadMsgUDP(p, control []byte) (n, controlLen, flags int, from *net.UDPAddr, err error) {
	err = s.read(func(b *binding) (err error) {
		n, controlLen, flags, from, err = b.ReadMsgUDP(p, control)
		return err
	})
	return n, controlLen, flags, from, err
}

func (s *socket) ReadFrom(p []byte) (int, net.Addr, error) {
	n, _, _, from, err := s.ReadMsgUDP(p, nil)
	return n, from, err
}

func (s *socket) WriteTo(p []byte, to net.Addr) (int, error) {
	n, _, err := s.WriteMsgUDP(p, nil, to.(*net.UDPAddr))
	return n, err
}

func (s *socket) WriteMsgUDP(p, control []byte, to *net.UDPAddr) (n, controlLen int, err error) {
	if s.effect.DSCP != 0 {
		control = withoutECN(control)
	}
	if s.onError != nil {
		to = nil
	}
	// quic-go acts on these two: the packet is too large, or the interface has no offload.
	if n, controlLen, err = s.bound.Load().WriteMsgUDP(p, control, to); err == nil || errno.Is(err, syscall.EMSGSIZE, syscall.EIO) {
		return n, controlLen, err
	}
	if s.onError != nil {
		s.onError(err)
	}
	return len(p), len(control), nil // as if it were lost
}
