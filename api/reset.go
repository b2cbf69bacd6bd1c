package api

import (
	"errors"
	"io"
	"net"
	"sync/atomic"
	"syscall"
	"time"
)

// A breakWatch keeps a broken TCP connection from reading as a whole one. The
// kernel reports the break once, to whichever call comes first. If that is a
// write, every read then sees a plain end.
type breakWatch struct {
	writes atomic.Int32  // under way
	cause  atomic.Uint64 // the [syscall.Errno] that one of them got
}

// writeGrace is far longer than a write to a dead socket takes to return. A
// copy that waits for its source may take for ever.
const writeGrace = time.Second

func (f *Flow) beginWrite() { f.watch.writes.Add(1) }

func (f *Flow) endWrite(err error) {
	defer f.watch.writes.Add(-1)
	if err == nil {
		return
	}
	// EPIPE follows the peer's own close. The error of a copy may be its source's.
	if errno, ok := errors.AsType[syscall.Errno](err); ok && errno != syscall.EPIPE && f.disconnected() {
		switch errno { //nolint:exhaustive // Only these end a connection.
		case syscall.ECONNRESET, syscall.ETIMEDOUT, syscall.EHOSTUNREACH, syscall.ENETUNREACH, syscall.ECONNABORTED:
			f.watch.cause.Store(uint64(errno))
		}
	}
}

// endOfData returns nil if the end that a read has met is the peer's own.
func (f *Flow) endOfData() error {
	if f.watch.writes.Load() > 0 && f.disconnected() {
		for limit := time.Now().Add(writeGrace); f.watch.writes.Load() > 0 && time.Now().Before(limit); {
			time.Sleep(time.Millisecond)
		}
	}
	if cause := f.watch.cause.Load(); cause != 0 {
		return f.opError("read", syscall.Errno(cause))
	}
	return nil
}

func (f *Flow) checkEOF(err error) error {
	if err == io.EOF { //nolint:errorlint // A reader returns it bare.
		if broken := f.endOfData(); broken != nil {
			return broken
		}
	}
	return err
}

func (f *Flow) disconnected() (gone bool) {
	if socket, ok := f.conn.Socket.(*net.TCPConn); ok {
		if raw, err := socket.SyscallConn(); err == nil {
			gone = true // also if it has been closed
			_ = raw.Control(func(fd uintptr) { gone = isDisconnected(fd) })
		}
	}
	return gone
}
