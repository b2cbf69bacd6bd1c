package tcpsock

import (
	"errors"
	"net"
	"sync/atomic"
	"syscall"
	"time"
)

// A BreakWatch remembers the error that broke a connection. The kernel reports that
// error once, to whichever call comes first. If that call is a write, every read then
// sees a clean end of data, and a reader would take part of the data for all of it.
//
// A BreakWatch is safe for concurrent use.
type BreakWatch struct {
	// Socket is the connection. If it is nil, no write counts as a break.
	Socket *net.TCPConn

	writes atomic.Int32  // in progress
	cause  atomic.Uint64 // a [syscall.Errno], or zero
}

// writeGrace is far longer than a write to a dead socket takes to return. The wait needs
// a bound because a copy that is blocked on its source may never return.
const writeGrace = time.Second

// BeginWrite must be called before each write.
func (w *BreakWatch) BeginWrite() { w.writes.Add(1) }

// EndWrite must be called after each write, with its error.
func (w *BreakWatch) EndWrite(err error) {
	defer w.writes.Add(-1)
	if err == nil {
		return
	}
	// EPIPE follows a clean close by the peer. The error of a copy may be its source's.
	if errno, ok := errors.AsType[syscall.Errno](err); ok && errno != syscall.EPIPE && w.disconnected() {
		switch errno { //nolint:exhaustive // Only these end a connection.
		case syscall.ECONNRESET, syscall.ETIMEDOUT, syscall.EHOSTUNREACH, syscall.ENETUNREACH, syscall.ECONNABORTED:
			w.SetCause(errno)
		}
	}
}

// Writing reports whether a write is in progress.
func (w *BreakWatch) Writing() bool { return w.writes.Load() > 0 }

// SetCause records that the connection is broken.
func (w *BreakWatch) SetCause(errno syscall.Errno) { w.cause.Store(uint64(errno)) }

// Cause is for a reader that has met the end of the data. It returns the error that
// broke the connection, or nil if the peer ended the stream.
func (w *BreakWatch) Cause() error {
	if w.Writing() && w.disconnected() {
		for limit := time.Now().Add(writeGrace); w.Writing() && time.Now().Before(limit); {
			time.Sleep(time.Millisecond)
		}
	}
	if cause := w.cause.Load(); cause != 0 {
		return syscall.Errno(cause)
	}
	return nil
}

func (w *BreakWatch) disconnected() bool { return w.Socket != nil && Disconnected(w.Socket) }
