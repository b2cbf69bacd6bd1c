package quic

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"sync"
	"syscall"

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
	*net.UDPConn
	batches   *ipv4.PacketConn // it reads IPv6 too
	transport *quicgo.Transport
	effect    transports.Effect
	// onError is told of the hidden errors. It is set only for a dial, whose socket is connected.
	onError  func(error)
	released chan struct{}
}

func newSocket(conn *net.UDPConn, effect transports.Effect, onError func(error)) *socket {
	quietBuffers()
	s := &socket{UDPConn: conn, batches: ipv4.NewPacketConn(conn), effect: effect, onError: onError, released: make(chan struct{})}
	s.transport = &quicgo.Transport{Conn: s}
	return s
}

func (s *socket) localAddr() netip.AddrPort { return unmap(s.LocalAddr().(*net.UDPAddr).AddrPort()) }

// release closes the socket, and ends all connections that have used it. Close alone does not.
func (s *socket) release() {
	close(s.released)
	_ = s.transport.Close() // it fails only for a socket of its own
	_ = s.Close()           // it may have been closed after a migration
}

// hides reports whether reading should go on after err.
func (s *socket) hides(err error) bool {
	if errors.Is(err, net.ErrClosed) {
		<-s.released
	}
	_, fromICMP := errors.AsType[syscall.Errno](err)
	if fromICMP && s.onError != nil && !errno.Is(err, syscall.EMSGSIZE) {
		s.onError(err)
	}
	return fromICMP
}

func (s *socket) ReadBatch(messages []ipv4.Message, flags int) (int, error) {
	for {
		if n, err := s.batches.ReadBatch(messages, flags); err == nil || !s.hides(err) {
			return n, err
		}
	}
}

func (s *socket) ReadFrom(p []byte) (int, net.Addr, error) {
	for {
		if n, from, err := s.UDPConn.ReadFrom(p); err == nil || !s.hides(err) {
			return n, from, err
		}
	}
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
	if n, controlLen, err = s.UDPConn.WriteMsgUDP(p, control, to); err == nil || errno.Is(err, syscall.EMSGSIZE, syscall.EIO) {
		return n, controlLen, err
	}
	if s.onError != nil {
		s.onError(err)
	}
	return len(p), len(control), nil // as if it were lost
}
