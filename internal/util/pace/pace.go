// Package pace spaces out the writes to a connection. It stands in for SO_MAX_PACING_RATE, which
// an MPTCP socket refuses even after it has fallen back to TCP.
package pace

import (
	"net"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

const (
	// interval is the time between two pieces, unless they would be smaller than asked.
	interval = time.Millisecond
	// maxCredit is how much of a late wake-up is made up for.
	maxCredit = 4 * time.Millisecond
	// unlimitedPiece is how much is written at once without a limit, so that a new limit
	// reaches a long write.
	unlimitedPiece = 1 << 20
)

// A Stream is a connection that can be half-closed.
type Stream interface {
	net.Conn
	CloseWrite() error
}

// A Conn is a [Stream] whose writes can be limited to a rate. It is safe for concurrent use.
type Conn struct {
	Stream
	socket  syscall.Conn
	limited atomic.Bool
	waiting atomic.Bool
	changed chan struct{} // wakes the writer

	writing sync.Mutex // keeps the pieces of one write together

	mu       sync.Mutex
	rate     float64 // bytes per second
	least    int     // bytes in a piece
	credit   float64 // bytes that may be written; negative after a piece
	at       time.Time
	deadline time.Time
	closed   bool
}

// New wraps a stream on a socket. It has no limit yet.
func New(stream Stream, socket syscall.Conn) *Conn {
	return &Conn{Stream: stream, socket: socket, changed: make(chan struct{}, 1)}
}

// SyscallConn returns the socket.
func (c *Conn) SyscallConn() (syscall.RawConn, error) { return c.socket.SyscallConn() }

// Limit sets the rate in bytes per second, and the size of the smallest piece. Both must be positive.
func (c *Conn) Limit(rate float64, least int) {
	c.change(func() {
		c.accrue(time.Now())
		c.rate, c.least = rate, least
		c.limited.Store(true)
	})
}

// Lift removes the limit.
func (c *Conn) Lift() { c.change(func() { c.limited.Store(false) }) }

// Limited reports whether there is a limit. All data must then go through [Conn.Write].
func (c *Conn) Limited() bool { return c.limited.Load() }

// Waiting reports whether a write is in progress under the limit.
func (c *Conn) Waiting() bool { return c.waiting.Load() }

func (c *Conn) change(f func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	f()
	select {
	case c.changed <- struct{}{}:
	default:
	}
}

func (c *Conn) accrue(now time.Time) {
	c.credit, c.at = min(c.credit+c.rate*now.Sub(c.at).Seconds(), c.rate*maxCredit.Seconds()), now
}

func (c *Conn) Write(p []byte) (written int, err error) {
	c.writing.Lock()
	defer c.writing.Unlock()
	defer c.waiting.Store(false)
	for {
		size := min(len(p)-written, unlimitedPiece)
		if c.Limited() {
			c.waiting.Store(true)
			if size, err = c.await(size); err != nil {
				return written, &net.OpError{Op: "write", Net: "tcp", Source: c.LocalAddr(), Addr: c.RemoteAddr(), Err: err}
			}
		}
		n, err := c.Stream.Write(p[written:][:size])
		if written += n; err != nil || written == len(p) {
			return written, err
		}
	}
}

// await waits until a piece may be written, and returns its size.
func (c *Conn) await(most int) (int, error) {
	for {
		size, wait, err := c.take(most)
		if wait <= 0 {
			return size, err
		}
		select {
		case <-time.After(wait):
		case <-c.changed:
		}
	}
}

// take returns the size of a piece that may be written now, or else the time to wait.
func (c *Conn) take(most int) (size int, wait time.Duration, _ error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := time.Now()
	switch c.accrue(now); {
	case c.closed:
		return 0, 0, net.ErrClosed
	case !c.deadline.IsZero() && !now.Before(c.deadline):
		return 0, 0, os.ErrDeadlineExceeded
	case !c.Limited():
		return most, 0, nil
	case c.credit >= 0:
		size = min(most, c.least*max(int(c.rate*interval.Seconds())/c.least, 1))
		c.credit -= float64(size)
		return size, 0, nil
	}
	wait = time.Duration(-c.credit/c.rate*float64(time.Second)) + 1
	if !c.deadline.IsZero() {
		wait = min(wait, c.deadline.Sub(now))
	}
	return 0, wait, nil
}

// SetDeadline implements [net.Conn].
func (c *Conn) SetDeadline(t time.Time) error {
	c.change(func() { c.deadline = t })
	return c.Stream.SetDeadline(t)
}

// SetWriteDeadline implements [net.Conn].
func (c *Conn) SetWriteDeadline(t time.Time) error {
	c.change(func() { c.deadline = t })
	return c.Stream.SetWriteDeadline(t)
}

// Close closes the stream, and ends a write that waits.
func (c *Conn) Close() error {
	c.Interrupt()
	return c.Stream.Close()
}

// Interrupt ends a write that waits, for a caller that closes the socket in another way.
func (c *Conn) Interrupt() { c.change(func() { c.closed = true }) }
