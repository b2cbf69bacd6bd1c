package ccc

import (
	"errors"
	"math"
	"os"

	"golang.org/x/sys/unix"
)

const (
	lockReceiveBuffer = 2 // SOCK_RCVBUF_LOCK

	// bufferPerWindow leaves room for the kernel's overhead on each packet, and
	// for a reader that is a little late.
	bufferPerWindow = 4
)

// A receiveBuffer turns autotuning off for a socket, because autotuning would overwrite the
// window clamp, and grows the buffer in its place.
type receiveBuffer struct {
	// resizable is false if the size is fixed for good: by the application, or by lock on a
	// kernel without SO_BUF_LOCK.
	resizable bool
	// autotuned is set for an MPTCP socket, whose buffer could not be unlocked again. Each step
	// repairs the clamp, and the window grows little in between.
	autotuned bool
	locks     int // as they were before
	asked     Bytes
	unlocked  bool // for the time being, by unlockIfFull
	// tooSmall is set while the buffer is too small, and only autotuning may grow it.
	tooSmall bool
}

func (b *receiveBuffer) lock(fd int) (err error) {
	b.locks, err = unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_BUF_LOCK)
	protocol, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_PROTOCOL)
	switch b.autotuned = protocol == unix.IPPROTO_MPTCP; {
	case b.autotuned:
		return nil
	case errors.Is(err, unix.ENOPROTOOPT):
		// Before Linux 5.15 only setting a size locks it. We get net.core.rmem_max.
		return os.NewSyscallError("setsockopt SO_RCVBUF", unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, math.MaxInt32/2))
	case err != nil:
		return os.NewSyscallError("getsockopt SO_BUF_LOCK", err)
	case b.locks&lockReceiveBuffer != 0:
		return nil
	}
	b.resizable = true
	return setLocks(fd, b.locks|lockReceiveBuffer)
}

// grow enlarges the buffer to hold window. SO_RCVBUF would stop at rmem_max, which is 208 KiB
// on most systems. Raising the low-water mark of an unlocked socket makes the kernel grow the
// buffer as far as autotuning may. If that fails, the flow is only slower. A blocking read
// that saw the mark would wait for that much data, so another program's blocking socket is
// left to autotuning until its buffer has grown.
func (b *receiveBuffer) grow(fd int, window Bytes) {
	if b.tooSmall = false; !b.resizable || window*bufferPerWindow/2 <= b.asked {
		return
	}
	if blocks(fd) {
		size, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF)
		b.asked, b.tooSmall = Bytes(size), Bytes(size) < window*bufferPerWindow/2
		return
	}
	b.unlocked, b.asked = false, min(window*bufferPerWindow, maxReceiveWindow)
	mark, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVLOWAT)
	if err != nil {
		return
	}
	_ = setLocks(fd, b.locks)
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVLOWAT, int(b.asked))
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVLOWAT, mark)
	_ = setLocks(fd, b.locks|lockReceiveBuffer)
}

// unlockIfFull unlocks the buffer while a slow reader lets it fill. The kernel may have
// offered more than fits. It grows an unlocked buffer to hold that data, but drops the data if
// the buffer is locked, and the sender then waits through ever longer timeouts.
func (b *receiveBuffer) unlockIfFull(fd int, offered, window Bytes) {
	wanted := b.tooSmall
	if !wanted && b.resizable && offered < window*3/4 {
		unread, _ := unix.IoctlGetInt(fd, unix.SIOCINQ)
		wanted = Bytes(unread) > window
	}
	if wanted == b.unlocked {
		return
	}
	if b.unlocked = wanted; wanted {
		_ = setLocks(fd, b.locks)
	} else {
		_ = setLocks(fd, b.locks|lockReceiveBuffer)
	}
}

// unlock lets autotuning resume, and returns the buffer's size.
func (b *receiveBuffer) unlock(fd int) (Bytes, error) {
	size, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF)
	if err != nil || !b.resizable {
		return Bytes(size), os.NewSyscallError("getsockopt SO_RCVBUF", err)
	}
	return Bytes(size), setLocks(fd, b.locks)
}

func blocks(fd int) bool {
	flags, _ := unix.FcntlInt(uintptr(fd), unix.F_GETFL, 0)
	return flags&unix.O_NONBLOCK == 0
}

func setLocks(fd, locks int) error {
	return os.NewSyscallError("setsockopt SO_BUF_LOCK", unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_BUF_LOCK, locks))
}
