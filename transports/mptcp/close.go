package mptcp

import (
	"net"
	"os"
	"syscall"
	"time"

	"github.com/neat-go/neat/internal/util/tcpsock"
)

// Until the peer's first acknowledgement, an MPTCP connection may still fall back to
// TCP, as when the handshake's last packet is lost. If the stream has been ended by
// then, Linux sends the FIN ahead of the data that no subflow has taken, and the peer
// sees a clean end. So the stream is ended only after that acknowledgement.
const (
	// firstAckTimeout covers TCP's first six retransmissions.
	firstAckTimeout = 30 * time.Second
	// closeTimeout covers the first three on most paths, for a program that exits after Close.
	closeTimeout = 2 * time.Second
)

// CloseWrite ends the stream. If the peer has acknowledged nothing yet, it first waits
// for that, up to the close deadline. After a timeout it may be called again.
func (c *Conn) CloseWrite() error {
	if !awaitFirstAck(c.socket, firstAckTimeout, c.pastDeadline) {
		cause := os.ErrDeadlineExceeded
		if !c.pastDeadline() {
			tcpsock.Disconnect(c.socket)
			cause = os.NewSyscallError("shutdown", syscall.ETIMEDOUT)
		}
		return &net.OpError{Op: "close", Net: "tcp", Source: c.LocalAddr(), Addr: c.RemoteAddr(), Err: cause}
	}
	return c.socket.CloseWrite()
}

// Close closes the connection, and calls in progress end at once. If the peer has
// acknowledged nothing yet, Close waits for that, up to the close deadline and for 2 s
// at most. After that, a copy of the socket waits in the background.
func (c *Conn) Close() error {
	if !fallbackWouldLoseData(c.socket) {
		return c.CloseNow()
	}
	copied, err := c.socket.File()
	if err != nil {
		tcpsock.Disconnect(c.socket) // so that the peer cannot take part of the data for all of it
		_ = c.CloseNow()
		return err
	}
	err = c.CloseNow()
	if awaitFirstAck(copied, closeTimeout, c.pastDeadline) {
		_ = copied.Close()
		return err
	}
	go func() {
		defer copied.Close()
		if !awaitFirstAck(copied, firstAckTimeout, func() bool { return false }) {
			tcpsock.Disconnect(copied)
		}
	}()
	return err
}

// CloseNow is Close without the wait, for a caller that resets the connection.
func (c *Conn) CloseNow() error {
	c.mu.Lock()
	c.final = new(c.reportLocked())
	c.mu.Unlock()
	return c.current().Close()
}

// SetCloseDeadline bounds the waits of Close and CloseWrite. Give it the application's
// write deadline. The socket's own cannot serve, since package tls makes that expire just
// before it closes.
func (c *Conn) SetCloseDeadline(t time.Time) { c.closeDeadline.Store(new(t)) }

func (c *Conn) pastDeadline() bool {
	t := c.closeDeadline.Load()
	return t != nil && !t.IsZero() && !time.Now().Before(*t)
}

// awaitFirstAck waits until the stream can be ended safely. It reports false if the
// timeout passes first, or giveUp returns true.
func awaitFirstAck(socket syscall.Conn, timeout time.Duration, giveUp func() bool) bool {
	const longestPause = 50 * time.Millisecond
	for began := time.Now(); fallbackWouldLoseData(socket); time.Sleep(min(time.Millisecond+time.Since(began)/16, longestPause)) {
		if time.Since(began) > timeout || giveUp() {
			return false
		}
	}
	return true
}

// fallbackWouldLoseData reports whether the peer has been silent since the handshake,
// while there is data that no subflow has taken.
func fallbackWouldLoseData(socket syscall.Conn) bool {
	state := readState(socket)
	if state.Unsent == 0 || len(state.Subflows) != 1 {
		return false
	}
	const syn = 1 // the kernel counts it as a byte
	first := state.Subflows[0]
	return first.Established && first.BytesDelivered <= syn && first.BytesReceived == 0
}
