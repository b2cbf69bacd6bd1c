package steering

import (
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/neat-go/neat/transports/internal/subflow"
)

// pause is how long a write waits for a subflow's queue before it looks again.
// The kernel has no event for that: TCP_NOTSENT_LOWAT counts only the data
// that is bound to no subflow yet. While nothing moves, it grows to a [tick].
const pause = time.Millisecond

// maxUnplaced is the most bytes that the kernel holds for which no subflow has room.
const maxUnplaced = 128 << 10

// A Conn is an MPTCP connection whose writes are steered. It buffers nothing,
// and is safe for concurrent use.
type Conn struct {
	net.Conn // hides the socket's ReadFrom, which would bypass Write
	socket   *net.TCPConn
	passing  atomic.Bool // writes are not steered

	writeMu sync.Mutex // keeps the pieces of a write together
	writing atomic.Bool

	mu       sync.Mutex // never held while the socket blocks
	steerer  *steerer
	timer    *time.Timer
	watching bool
}

// New steers socket. With no Controller, or with [Kernel], it only reports.
// Closing the Conn closes socket and flags.
func New(socket *net.TCPConn, flags Controller, scheduler Scheduler) *Conn {
	raw, err := socket.SyscallConn()
	s := newSteerer(scheduler, flags, func() (subflow.Connection, error) {
		if err != nil {
			return subflow.Connection{}, err
		}
		return subflow.Read(raw)
	})
	if flags == nil {
		s.ended = "no path manager sets backup flags"
	} else if s.observe(time.Now()) {
		s.congestion = newCongestion(raw)
	}
	c := &Conn{Conn: socket, socket: socket, steerer: s}
	c.passing.Store(true)
	c.SetScheduler(scheduler)
	return c
}

// SetScheduler changes the scheduler, also during a Write. [Kernel] restores
// the flags and keeps the Controller. An unknown name counts as Kernel.
func (c *Conn) SetScheduler(scheduler Scheduler) {
	c.mu.Lock()
	defer c.mu.Unlock()
	s := c.steerer
	if s.scheduler = scheduler; scheduler != STTF && scheduler != LowestRTT {
		s.scheduler = Kernel
		s.congestion.restore()
		if s.holding() && s.observe(time.Now()) {
			s.release()
		}
	}
	passing := s.ended != "" || s.scheduler == Kernel
	if c.passing.Swap(passing) == passing {
		return
	}
	limit := maxUnplaced
	if passing {
		limit = 0
	}
	if raw, err := c.socket.SyscallConn(); err == nil {
		_ = subflow.LimitUnsent(raw, limit) // an older kernel keeps a buffer's worth
	}
}

// Write returns when the kernel has all of p.
func (c *Conn) Write(p []byte) (written int, err error) {
	c.writeMu.Lock()
	defer c.writeMu.Unlock()
	if c.passing.Load() || len(p) == 0 {
		return c.socket.Write(p)
	}
	c.writing.Store(true)
	defer c.writing.Store(false)
	for waits := 0; written < len(p); {
		size := c.next(len(p)-written, written == 0 && waits == 0)
		// An empty write reports a passed deadline, a Close or a reset.
		n, err := c.socket.Write(p[written:][:size])
		if written += n; err != nil {
			return written, err
		}
		if size > 0 {
			waits = 0
			continue
		}
		waits++
		time.Sleep(min(pause*time.Duration(1+waits/8), tick))
	}
	return written, nil
}

func (c *Conn) next(size int, first bool) int {
	c.mu.Lock()
	defer c.mu.Unlock()
	size = c.steerer.next(time.Now(), size, first)
	switch {
	case c.steerer.ended != "":
		c.passing.Store(true)
	case c.timer == nil:
		c.timer = time.AfterFunc(tick, c.watch)
	case !c.watching:
		c.timer.Reset(tick)
	}
	c.watching = true
	return size
}

func (c *Conn) watch() {
	c.mu.Lock()
	defer c.mu.Unlock()
	again := c.steerer.watch(time.Now(), c.writing.Load())
	c.watching = again == tick // a write brings a slower look forward
	if again > 0 {
		c.timer.Reset(again)
	}
}

// Close closes the socket and restores the flags. The kernel delivers what is
// still pending, with its own scheduler.
func (c *Conn) Close() error {
	err := c.socket.Close()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.steerer.end("the connection is closed")
	if c.timer != nil {
		c.timer.Stop()
	}
	return err
}

// CloseWrite ends the stream after what has been written.
func (c *Conn) CloseWrite() error { return c.socket.CloseWrite() }

// Report describes the connection as it is now.
func (c *Conn) Report() Report {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.steerer.report()
}
