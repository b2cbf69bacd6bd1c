package kernel

import (
	"context"
	"errors"
	"net"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// A socket is a non-blocking descriptor in Go's poller. Its methods fail with
// [net.ErrClosed] once it is closed, also if they were waiting.
type socket struct {
	file *os.File
	raw  syscall.RawConn
}

const socketFlags = unix.SOCK_NONBLOCK | unix.SOCK_CLOEXEC

func newSocket(fd int) socket {
	file := os.NewFile(uintptr(fd), "sctp")
	raw, _ := file.SyscallConn() // fails only for a nil file
	return socket{file, raw}
}

func (s socket) control(f func(fd int) error) (err error) {
	if s.raw.Control(func(fd uintptr) { err = f(int(fd)) }) != nil {
		return net.ErrClosed
	}
	return err
}

// read calls try, and again whenever something arrives, while it returns EAGAIN.
func (s socket) read(ctx context.Context, try func(fd int) error) error {
	return await(ctx, s.raw.Read, s.file.SetReadDeadline, try)
}

// write calls try, and again whenever the kernel frees some of the send buffer,
// while it returns EAGAIN.
func (s socket) write(ctx context.Context, try func(fd int) error) error {
	return await(ctx, s.raw.Write, s.file.SetWriteDeadline, try)
}

func await(ctx context.Context, poll func(func(uintptr) bool) error, setDeadline func(time.Time) error, try func(fd int) error) (err error) {
	if err := ctx.Err(); err != nil {
		return err
	}
	var disarm func()
	interrupted := poll(func(fd uintptr) bool {
		// SCTP's accept reports a pending signal even on a socket that never waits.
		for err = unix.EINTR; errors.Is(err, unix.EINTR); {
			err = try(int(fd))
		}
		if !wouldBlock(err) {
			return true
		}
		if disarm == nil {
			disarm = interruptWhenDone(ctx, setDeadline)
		}
		return false
	})
	if disarm != nil {
		disarm()
	}
	switch {
	case interrupted == nil:
		return err
	case os.IsTimeout(interrupted):
		return ctx.Err()
	default:
		return net.ErrClosed
	}
}

func wouldBlock(err error) bool { return err == unix.EAGAIN } //nolint:errorlint // It is never wrapped.

func interruptWhenDone(ctx context.Context, setDeadline func(time.Time) error) (disarm func()) {
	fired := make(chan struct{})
	stop := context.AfterFunc(ctx, func() {
		_ = setDeadline(time.Unix(1, 0)) // a closed socket has woken its callers
		close(fired)
	})
	return func() {
		if !stop() {
			<-fired
			_ = setDeadline(time.Time{})
		}
	}
}

// pollInterval returns how long to wait before checking again for something that the kernel
// does not signal. It adds at most an eighth to a wait.
func pollInterval(since time.Time) time.Duration {
	return min(max(time.Since(since)/8, time.Millisecond), 250*time.Millisecond)
}

// abort closes the socket, with an ABORT for each association that it still has.
func (s socket) abort() {
	_ = s.control(func(fd int) error {
		return unix.SetsockoptLinger(fd, unix.SOL_SOCKET, unix.SO_LINGER, &unix.Linger{Onoff: 1})
	})
	_ = s.file.Close()
}
