package udp

import (
	"container/list"
	"net"
	"net/netip"
	"os"
	"time"

	"github.com/neat-go/neat/transports/internal/deadline"

	"github.com/neat-go/neat/transports/internal/pktinfo"
)

// A peerConn is one peer's share of a listener's socket.
type peerConn struct {
	listener *listener
	route    route
	source   []byte // control message: reply from the address that the peer wrote to
	inbox    chan []byte

	readDeadline, writeDeadline deadline.Deadline

	ended chan struct{}
	cause error // set before ended closes

	// Guarded by listener.mu.
	lastReceived time.Time
	element      *list.Element
	queued       int  // bytes
	closed       bool // by the application, which must also close an evicted connection
}

func newPeerConn(l *listener, from route) *peerConn {
	return &peerConn{
		listener: l,
		route:    from,
		source:   pktinfo.From(from.local),
		inbox:    make(chan []byte, maxQueued),
		ended:    make(chan struct{}),
	}
}

func (c *peerConn) Read(p []byte) (int, error) {
	expired := c.readDeadline.Expired()
	if err := c.check(expired); err != nil {
		return 0, c.fail("read", err)
	}
	select {
	case datagram := <-c.inbox:
		c.listener.mu.Lock()
		c.listener.account(c, -len(datagram))
		c.listener.mu.Unlock()
		return copy(p, datagram), nil
	case <-c.ended:
		return 0, c.fail("read", c.cause)
	case <-expired:
		return 0, c.fail("read", os.ErrDeadlineExceeded)
	}
}

// Write checks its deadline only at the start: the shared socket waits for
// nothing but the local interface.
func (c *peerConn) Write(p []byte) (int, error) {
	if err := c.check(c.writeDeadline.Expired()); err != nil {
		return 0, c.fail("write", err)
	}
	n, _, err := c.listener.socket.WriteMsgUDPAddrPort(p, c.source, c.route.remote)
	return max(n, 0), err
}

func (c *peerConn) check(expired <-chan struct{}) error {
	switch {
	case deadline.Passed(c.ended):
		return c.cause
	case deadline.Passed(expired):
		return os.ErrDeadlineExceeded
	default:
		return nil
	}
}

func (c *peerConn) fail(op string, cause error) error {
	return &net.OpError{Op: op, Net: "udp", Source: c.LocalAddr(), Addr: c.RemoteAddr(), Err: cause}
}

func (c *peerConn) Close() error {
	c.readDeadline.Set(time.Time{}) // stops the timers
	c.writeDeadline.Set(time.Time{})
	c.listener.mu.Lock()
	defer c.listener.mu.Unlock()
	if c.closed {
		return c.fail("close", net.ErrClosed)
	}
	c.closed = true
	c.listener.remove(c, net.ErrClosed)
	return nil
}

func (c *peerConn) LocalAddr() net.Addr {
	bound := c.listener.Addr().(*net.UDPAddr)
	if !c.route.local.IsValid() {
		return bound
	}
	return net.UDPAddrFromAddrPort(netip.AddrPortFrom(c.route.local.Unmap(), bound.AddrPort().Port()))
}

func (c *peerConn) RemoteAddr() net.Addr { return net.UDPAddrFromAddrPort(c.route.remote) }

func (c *peerConn) SetDeadline(t time.Time) error {
	c.readDeadline.Set(t)
	c.writeDeadline.Set(t)
	return nil
}

func (c *peerConn) SetReadDeadline(t time.Time) error {
	c.readDeadline.Set(t)
	return nil
}

func (c *peerConn) SetWriteDeadline(t time.Time) error {
	c.writeDeadline.Set(t)
	return nil
}
